"""What a vehicle emits, free of the site and the receiver: all that a prediction needs.

A result file stores it with the breakdown. The methods return *estimates*, which
`_maths.parts.radiation` describes: arrays whose first axis holds a mean square and its errors.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import acoular as ac

import numpy as np

from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.parts.exposure import exposure, straight_exposure
from acoular_loeve._maths.parts.radiation import Radiation, weigh
from acoular_loeve._maths.railway.levels import BandSound, radiator_positions
from acoular_loeve._maths.railway.radiators import TrackGeometry
from acoular_loeve.steering import MovingSteer25D

from .part import Part


@dataclass(frozen=True, eq=False, repr=False)
class Emission(ABC):
    """Point sources on a path, each of which belongs to one part."""

    #: The trajectory as rows of t, x, y and z; shape (times, 4). `rvec` is that of the steering.
    path: Floats
    rvec: Floats
    #: The speed of sound in m/s that the pass-by was mapped with.
    sound_speed: float
    #: The matrix (3, 3) from the array's axes to those of the map.
    turn: Floats
    #: The sources on the map, shape (3, points), and the index of each one's part.
    positions: Floats
    owners: Ints
    #: The bands' edges in Hz, shape (bands, 2).
    edges: Floats
    #: For each part, the `alike` of `Levels.of`.
    alike: Floats

    def steering(self, **traits: Any) -> MovingSteer25D:
        """Set up the sources' pass again. The `traits` give the surroundings."""
        trajectory = ac.Trajectory(points={t: tuple(place) for t, *place in self.path.tolist()})
        grid = ac.ImportGrid(pos=self.positions)
        return MovingSteer25D(grid=grid, trajectory=trajectory, rvec=self.rvec, ref=1.0, **traits)

    @abstractmethod
    def directivities(self) -> Floats:
        """Return D in Pa² at 1 m, by best estimates; shape (points, bands, `ANGLES`)."""

    @abstractmethod
    def exposures(self, points: MovingPoints, factors: Floats) -> Floats:
        """Return the estimate (4, parts, bands) of the whole pass's exposure in Pa² s.

        `points` is the scene of `steering` with the receiver as its microphone. Each part emits
        `factors` (parts, bands) times the power that was measured.
        """


def _motion_of(steer: MovingSteer25D) -> tuple[Floats, Floats, float]:
    """Return the first three fields of an `Emission`."""
    path = [(t, *place) for t, place in sorted(steer.trajectory.points.items())]
    return np.array(path, dtype=float), np.array(steer.rvec), float(steer.env.c)


@dataclass(frozen=True, eq=False, repr=False)
class PointEmission(Emission):
    """The points of an inversion. A part without a source has one silent point, for its bounds."""

    #: That of all points, in single precision.
    radiation: Radiation
    #: Which of its slices make up each band, shape (bands, slices).
    slices: Bools

    @classmethod
    def of(cls, parts: Sequence[Part], turn: Floats) -> "PointEmission":
        """Collect the points of all parts of one vehicle."""
        places = [part.positions if part._stand_in is None else part._stand_in for part in parts]
        sounds, first = [part._sound for part in parts], parts[0]
        radiation = Radiation(
            first._sound.edges,
            np.concatenate([sound.table for sound in sounds], axis=1, dtype=np.float32),
            np.concatenate([sound.heard for sound in sounds]),
            np.concatenate([sound.lines for sound in sounds], dtype=np.float32),
        )
        owners = np.repeat(np.arange(len(parts)), [each.shape[1] for each in places])
        alike = np.array([part._alike for part in parts])
        common = *_motion_of(first._steer), turn, np.hstack(places), owners, first._edges, alike
        return cls(*common, radiation, first._slices)

    def directivities(self) -> Floats:  # noqa: D102
        return self.slices @ self.radiation.table[0].astype(float).clip(0)

    def exposures(self, points: MovingPoints, factors: Floats) -> Floats:
        """Predict each part's exposure for some `points`, with `factors` (parts, bands) on it."""
        whole, estimates = self.radiation, []
        # A slice outside the bands, which Doppler shifts into them, changes as the nearest band.
        middles = np.log(whole.edges[1:] * whole.edges[:-1])
        nearest = np.abs(middles[:, None] - np.log(self.edges.prod(axis=1))).argmin(axis=1)
        for part, factor in enumerate(factors):
            own = self.owners == part
            table = weigh(whole.table[:, own], factor[nearest, None])
            sound = replace(whole, table=table, lines=whole.lines[own].astype(float))
            estimates.append(exposure(sound, points.only(own), self.edges, (-np.inf, np.inf)))
        return np.stack(estimates, axis=1) * self.slices.any(axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class TrainEmission(Emission):
    """The railway model's fit. Its points are those of `radiator_positions`."""

    #: The fit of each band.
    sounds: tuple[BandSound, ...]
    #: Each point's row of a `BandSound`, and the rows in each part, shape (parts, rows).
    rows: Ints
    members: Bools
    #: The speed in m/s at which each axle, and then each other source, passes the array.
    speeds: Floats
    #: A part without a source has the standard error of this fraction of the train's sound.
    unfound: float

    @classmethod
    def of(
        cls,
        steer: MovingSteer25D,
        sounds: Sequence[BandSound],
        geometry: TrackGeometry,
        others: Floats,
        **more: Any,
    ) -> "TrainEmission":
        """Keep a fit. `others` (n, 3) are the sources that are no wheels.

        `more` has `members`, `speeds`, `unfound`, and one `alike` for all parts.
        """
        positions, rows = radiator_positions(geometry, others)
        owners, edges = more["members"].argmax(axis=0)[rows], np.array([s.edges for s in sounds])
        alike = np.full(len(more["members"]), more.pop("alike"))
        common = *_motion_of(steer), np.eye(3), positions, owners, edges, alike
        return cls(*common, tuple(sounds), rows, **more)

    def _with_share_one(self) -> Floats:
        """Return `directivities` as if each row had all of the train's sound."""
        weights = self.speeds.mean() / self.speeds  # a slower source is heard for longer
        return np.stack([s.point_directivities(self.sound_speed, weights) for s in self.sounds], 1)

    def directivities(self) -> Floats:  # noqa: D102
        shares = np.transpose([sound.shares[self.rows] for sound in self.sounds])
        return self._with_share_one() * shares[..., None]

    def exposures(self, points: MovingPoints, factors: Floats) -> Floats:  # noqa: D102
        in_row = self.rows == np.arange(self.members.shape[1])[:, None]
        by_point = straight_exposure(self._with_share_one(), points, self.edges)[..., 0]
        by_row = zip(self.sounds, (in_row @ by_point / self.speeds.mean()).T, strict=True)
        estimate: Floats = (
            1.0 * self.members @ np.stack([s.estimate(whole) for s, whole in by_row], axis=2)
        )
        estimate[3, ~self.members.any(axis=1)] = self.unfound * estimate[0].sum(axis=0)
        return weigh(estimate, factors)
