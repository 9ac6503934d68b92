"""Moving sources on a record: proposed by the search, fitted, and put to the test of a pass-by."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from acoular_loeve._base.threads import parallel_map

from .evidence import NEEDED, MotionEvidence, evidence
from .fit import followable, settled_fit
from .frames import LOW_BAND, Trackside
from .heading import likeliest_axis
from .motion import Paths
from .search import (
    ALIGNED,
    BeamHistory,
    WindowSpectra,
    find_candidates,
    form_beams,
    likely_velocities,
    loud_window,
)
from .vehicle import Passage, Vehicle

#: The greatest Mach number that is searched for, and the greatest if a stated speed asks for more.
_FASTEST, _FASTEST_STATED = 0.6, 0.95
#: The least angle, in radians, by which a source that is searched for turns within the window.
_LEAST_TURN = 0.02
#: The same on a road, as a change of the tangent. What creeps there is a vehicle far away.
_CROSSING = 2.0
#: A source that crosses fewer cells than this is part of the beams' background. It is looked
#: for in a second search, in beams that keep their background.
_CREEPING = 12


@dataclass(frozen=True)
class Detection:
    """One moving source, and beams in which to look for the rest of its vehicle."""

    lead: Vehicle
    beams: BeamHistory
    evidence: MotionEvidence

    @property
    def passage(self) -> Passage:
        """The passage of this source alone."""
        return self.lead.passage

    @property
    def is_pass_by(self) -> bool:
        """Whether it has met the test."""
        return self.evidence.z >= NEEDED and self.lead.fit.scatter <= self.evidence.allowed_scatter


def find_detections(side: Trackside, top_speed: float, is_road: bool) -> Iterator[list[Detection]]:
    """Yield the detections of one search after another, the most promising search first.

    If `is_road`, there is one search of the whole record, for sources that cross the view in it.
    """
    fastest = min(max(_FASTEST * side.c, top_speed), _FASTEST_STATED * side.sonic)
    whole = 0, len(side.samples)
    for window in dict.fromkeys([whole if is_road else loud_window(side), whole]):
        spectra = WindowSpectra.of(side, *window)
        beams = form_beams(side, spectra)
        span = (window[1] - window[0]) / side.sample_freq
        slowest = (_CROSSING if is_road else _LEAST_TURN) * side.depth / span
        creeping = _CREEPING * beams.cell / span
        # A faster source would slip through between the frames of a long window, and its map's
        # length would grow without bound.
        high = min(fastest, side.depth * len(beams.times) / span)
        low_band = replace(side, wavelengths=LOW_BAND * side.highest * side.size / side.c)
        bands, is_level = (
            [beams, form_beams(low_band, spectra)],
            is_road and side.ground is not None,
        )
        views = [[each] for each in bands] if is_level else parallel_map(_along_axes, bands)
        moving = [[beams.without_background for beams in view] for view in views]
        speeds = max(slowest, creeping / 2), high
        trials = [trial for view in moving for trial in likely_velocities(view, *speeds)]
        yield _search(moving[0], trials, is_road)
        if not is_road:
            yield _search(
                views[0], likely_velocities(views[0], slowest, min(high, creeping)), False
            )


def _along_axes(beams: BeamHistory) -> list[BeamHistory]:
    """Return the beams, and those along the axis on which their pattern moves if that is not x."""
    angle = likeliest_axis(beams.without_background) if beams.side.tells_height else 0.0
    return [beams, beams.turned(angle)] if abs(angle) > ALIGNED else [beams]


def _search(
    fine: list[BeamHistory], trials: list[tuple[BeamHistory, float]], must_pass: bool
) -> list[Detection]:
    """Fit and test the clearest source of each velocity, in the band of the `fine` beams.

    If it `must_pass`, only a source counts that does so during the record.
    """

    def follow(beams: BeamHistory, velocity: float) -> Detection | None:
        side = replace(beams.side, wavelengths=fine[0].side.wavelengths)
        found = find_candidates(beams, velocity)
        paths = Paths(np.array([velocity, 0.0]), found.places[np.argsort(-found.score)])
        if must_pass:
            paths = paths[np.abs(paths.passing(side) / side.duration - 0.5) < 0.5]
        if (fit := settled_fit(side, paths[np.flatnonzero(followable(side, paths))[:1]])) is None:
            return None
        score = evidence(side, fit.paths, fit.peaks.width[0])
        nearest = min(fine, key=lambda beams: abs(beams.side.angle - side.angle))
        return Detection(Vehicle(side, fit, np.ones(1)), nearest, score)

    return [each for each in parallel_map(lambda trial: follow(*trial), trials) if each]
