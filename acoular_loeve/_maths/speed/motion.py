"""The parameters that the estimate fits: points on a rigid vehicle on a straight track.

Source k is at (x_k + u τ + Σ_i a_i b_i(τ), y_k + w τ, z_k) at the emission time τ. The axes are
turned so that the track runs along x or nearly so, and w is what remains across it. a_i is the
acceleration in the i-th piece of time: b_i″ is 1 there and 0 elsewhere, and b_i = b_i′ = 0 in the
middle of all pieces. A uniform motion has no pieces. The fit and the test of a pass-by know the
motion only through `Paths`, which converts to the model's `PoseTable` for emission times.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.model.path_kernel import PoseTable
from acoular_loeve._maths.model.travel import emitted_at, pose_table

from .frames import EDGE, Trackside, rotation

#: Beyond what was heard, an acceleration goes on for this fraction of that time, or until the speed
#: has changed by this fraction. After that the motion is uniform, so that it never turns back.
_CONTINUED = 0.5
#: The steps in which a changing speed is tabulated.
_STEPS = 500


@dataclass(frozen=True)
class Paths:
    """Sources that move together. Indexing selects some of them."""

    #: The parameters that all sources share: u and w in m/s, and each a_i in m/s².
    motion: Floats
    #: x_k, y_k and z_k in metres, shape (sources, 3).
    places: Floats
    #: The times at which the pieces begin and end.
    edges: Floats = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def through(cls, times: Floats, velocities: Floats) -> "Paths":
        """Make a motion along x with these velocities at these times, as yet without sources."""
        middle = np.interp(times.mean(), times, velocities)
        motion = np.r_[middle, 0.0, np.diff(velocities) / np.diff(times)]
        return cls(motion, np.zeros((0, 3)), times)

    def __getitem__(self, chosen: Ints | Bools) -> "Paths":
        return replace(self, places=self.places[chosen])

    def __len__(self) -> int:
        return len(self.places)

    @property
    def pieces(self) -> int:
        """The number of accelerations."""
        return len(self.edges) - 1

    @property
    def speed(self) -> float:
        """The magnitude of (u, w) in m/s."""
        return float(np.hypot(*self.motion[:2]))

    @property
    def heading(self) -> float:
        """The angle of (u, w) from x towards y, in radians."""
        return float(np.arctan2(self.motion[1], self.motion[0]))

    @property
    def way(self) -> Floats:
        """The unit vector along the way of travel, shape (3,)."""
        return np.append(self.motion[:2], 0) / max(self.speed, 1e-9)

    def basis(self, tau: Floats) -> Floats:
        """Return the derivatives of a position by `motion`, shape (..., 3, parameters)."""
        tau = np.asarray(tau)[..., None]
        out = np.zeros((*tau.shape[:-1], 3, len(self.motion)))
        out[..., 0, :1] = out[..., 1, 1:2] = tau
        if self.pieces:
            now, then = self._within_pieces(tau), self._within_pieces(self.edges.mean())
            out[..., 0, 2:] = (now - then) * (tau - (now + then) / 2)
        return out

    def _within_pieces(self, tau: Floats | float) -> Floats:
        return np.minimum(np.maximum(tau, self.edges[:-1]), self.edges[1:])

    def shift(self, tau: Floats) -> Floats:
        """Return what the motion adds to `places` at the emission times `tau`, shape (..., 3)."""
        return np.tensordot(self.basis(tau), self.motion, 1)

    def at(self, tau: Floats) -> Floats:
        """Return the positions (..., 3) at emission times that broadcast against the sources."""
        return self.places + self.shift(tau)

    def surplus(self, tau: Floats) -> Floats:
        """Return what the accelerations add to x at the emission times `tau`."""
        return self.basis(tau)[..., 0, 2:] @ self.motion[2:]

    def travelled(self, tau: Floats) -> Floats:
        """Return the `shift` along the way of travel, in metres."""
        return self.shift(tau) @ self.way

    def speed_at(self, tau: Floats) -> Floats:
        """Return the derivative of `travelled`, in m/s."""
        spent = self._within_pieces(np.asarray(tau)[..., None])
        spent = spent - self._within_pieces(self.edges.mean())
        return self.speed + np.cos(self.heading) * spent @ self.motion[2:]

    def time_at(self, travelled: Floats) -> Floats:
        """Return the emission times at which the vehicle has `travelled` some distances."""
        if not self.pieces:
            return travelled / max(self.speed, 1e-9)
        far = 1e3 * np.ptp(self.edges)
        tau = np.r_[-far, np.linspace(0, np.ptp(self.edges), _STEPS), far] + self.edges[0]
        return np.interp(travelled, np.maximum.accumulate(self.travelled(tau)), tau)

    def poses(self, side: Trackside) -> PoseTable:
        """Tabulate the motion in the air of `side`. The table's first and last step are uniform."""
        steps = _STEPS if self.pieces else 1
        tau = self.edges[0] + (np.ptp(self.edges) or 1.0) * np.arange(-1, steps + 2) / steps
        return pose_table(self.shift(tau), tau[0], tau[-1], side.c, side.wind)

    def heard_at(self, side: Trackside, times: Floats) -> tuple[Floats, Floats]:
        """Find where and when the sources emitted what the array's centre hears at some `times`.

        The shapes are (times, sources, 3) and (times, sources).
        """
        tau = emitted_at(self.poses(side), self.places, side.centre[:, None], times)[..., 0].T
        return self.at(tau), tau

    def arrivals(self, side: Trackside) -> Floats:
        """Return when the array hears the two times of `in_view`, shape (2, sources)."""
        tau = np.array(self.in_view(side))
        return tau + side.travel(self.at(tau)).mean(axis=2)

    def passing(self, side: Trackside) -> Floats:
        """Return the emission time at which each source is nearest to the array."""
        return self.time_at((side.centre - self.places) @ self.way)

    def groups(self, side: Trackside, pause: float) -> list[Ints]:
        """Index the runs of sources in which each follows within the seconds of a `pause`."""
        order = np.argsort(times := self.passing(side))
        return np.split(order, 1 + np.flatnonzero(np.diff(times[order]) > pause))

    def turned(self, angle: float) -> "Paths":
        """Return these paths in axes turned by `angle`. Accelerations stay along x."""
        turn = rotation(angle)
        motion = np.r_[turn[:2, :2] @ self.motion[:2], self.motion[2:] * turn[0, 0]]
        return replace(self, motion=motion, places=self.places @ turn.T)

    def scaled(self, side: Trackside, factor: float) -> "Paths":
        """Return paths that the array sees alike, but `factor` times as far away and as fast."""
        tau = np.mean(self.in_view(side), axis=0)
        places = side.centre + factor * (self.at(tau) - side.centre)
        tau += (side.travel(self.at(tau)) - side.travel(places)).mean(axis=1)
        new = replace(self, motion=factor * self.motion)
        return replace(new, places=places - new.shift(tau))

    def in_pieces(self, first: float, last: float, count: int) -> "Paths":
        """Return the nearest paths with `count` equal pieces from `first` to `last`, continued."""
        tau, edges = np.linspace(first, last, 50), np.linspace(first, last, count + 1)
        speeds = self.speed_at(edges)
        slopes = np.abs(np.diff(speeds) / np.diff(edges))[[0, -1]]
        lasting = np.minimum(last - first, speeds[[0, -1]].clip(0) / (slopes + 1e-9))
        edges[[0, -1]] += _CONTINUED * lasting * [-1, 1]
        new = replace(self, motion=np.zeros(2 + count), edges=edges)
        terms = np.column_stack([np.ones_like(tau), new.basis(tau)[:, 0]])
        shift, *motion = np.linalg.lstsq(terms, self.shift(tau)[:, 0], rcond=None)[0]
        return Paths(np.array(motion), self.places + np.array([shift, 0, 0]), edges)

    def straightened(self, side: Trackside, angle: float) -> "Paths":
        """Return these paths in axes turned by `angle`, with their velocity along the new x.

        Each source keeps the position that it has in the middle of its time in view.
        """
        tau, turn = np.mean(self.in_view(side), axis=0), rotation(angle)
        new = replace(self, motion=np.r_[turn[0, :2] @ self.motion[:2], 0.0, self.motion[2:]])
        return replace(new, places=self.at(tau) @ turn.T - new.shift(tau))

    def in_view(self, side: Trackside) -> tuple[Floats, Floats]:
        """Return the first and last emission time at which each source can be followed.

        It is then within `EDGE` of broadside, and all microphones record a whole frame of it.
        """
        margin = (side.frame / 2 + 2) / side.sample_freq
        arrivals = np.array([margin, side.duration - margin])
        emitted = emitted_at(self.poses(side), self.places, side.mics, arrivals)
        begin, end = emitted[:, 0].max(axis=1), emitted[:, 1].min(axis=1)
        nearest = (side.centre - self.places) @ self.way
        slant = side.slant(self.at(self.time_at(nearest).clip(begin, end)))
        first, last = self.time_at(nearest + np.outer([-1, 1], slant * EDGE / np.sqrt(1 - EDGE**2)))
        return np.maximum(first, begin), np.minimum(last, end)
