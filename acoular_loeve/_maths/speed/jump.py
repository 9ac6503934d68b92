"""A block of samples that a recorder has lost, found from the jump of the sources.

The beams are stacked along the paths of a velocity, to the map a(x) from the frames before some
time and to b(x) from those after it. If the time Δ is missing there, b lies ahead of a by vΔ, and

    E = Σ_x (a(x) + b(x + vΔ))²

is greatest for that shift. Nothing else puts later sound ahead: what passes later is further back.
A jump within one beam width does not show in E, but it does in the gradient of the likelihood.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from acoular_loeve._base.typing import Floats

from .explain import WORTH_A_SPEED, with_both_sides
from .fit import followable
from .frames import FEWEST_MICS, Trackside
from .joint import Explanation, Tiles
from .motion import Paths
from .search import BeamHistory, SlantStack, WindowSpectra, find_candidates, form_beams, loud_window

#: The times that are tried within a pass.
_TIMES = 24
#: They reach this many times its duration from its middle.
_AROUND = 0.75
#: The most seconds that are lost. Beyond that, the sound after the jump may be another vehicle's.
_LONGEST = 0.4
#: With a known velocity, beams up to this fraction of the band will do, in a sixth of the time.
_COARSE = 0.5
#: A jump is put to the test if it raises E by this factor. The beams' steps alone give up to 1.05.
_SHARPER = 1.05
#: It must raise log L by this factor. Two fits from different starts differ by some per cent.
_LIKELIER = 1.04
#: The beams give the lost time only to a third. This many steps refine it.
_NEWTON_STEPS = 3
#: The test takes this many sources, down to this fraction of the strongest.
_MOST_SOURCES, _SHARE = 4, 0.4


class Jump(NamedTuple):
    """A lost block. All is in seconds."""

    #: It lies between these two times of the record.
    first: float
    last: float
    lost: float
    #: Whether more of the pass was recorded before it than after it.
    keeps_start: bool


def jump_at(side: Trackside, velocity: float) -> Jump | None:
    """Find a jump during the pass of the strongest source that moves at a known `velocity`."""
    side = replace(side, wavelengths=_COARSE * side.wavelengths)
    if len(side.samples) < _TIMES * side.frame or not velocity:
        return None
    beams = form_beams(side, WindowSpectra.of(side, *loud_window(side))).without_background
    strongest = Paths(np.array([velocity, 0.0]), find_candidates(beams, velocity).places[:1])
    return find_jump(beams, strongest, np.ones(1)) if len(strongest) else None


def find_jump(beams: BeamHistory, path: Paths, factors: Floats) -> Jump | None:
    """Find a jump around the pass of one source, at its velocity times one of some `factors`."""
    first, last = path.arrivals(beams.side)[:, 0]
    row = beams.at_height(path.places[0, 1])
    inside = np.abs(beams.times - (first + last) / 2) < _AROUND * (last - first)
    if inside.sum() < _TIMES or beams.side.mics.shape[1] < FEWEST_MICS:
        return None
    borders = np.linspace(beams.times[inside][0], beams.times[inside][-1], _TIMES + 1)
    pieces = borders[1:-1].searchsorted(beams.times) == np.arange(_TIMES)[:, None]
    scores, steady, trials = row.scores * (pieces & inside)[:, None, :, None], 0.0, []
    for velocity in (path.motion[0] * factors).tolist():
        stack = SlantStack(row, velocity, 0.0)
        sums = np.cumsum([stack.sum(each)[0] for each in scores], axis=0)
        a, b = np.maximum([sums, sums[-1] - sums], 0)[..., :: int(np.sign(velocity))]
        own = np.square([a, b]).sum(axis=2)
        shared = signal.fftconvolve(b, a[:, ::-1], axes=1)[:, a.shape[1] - 1 :]
        shared = shared[:, : int(_LONGEST * abs(velocity) / row.cell) + 1]
        energy = own.sum(axis=0)[:, None] + 2 * shared
        piece, cells = np.unravel_index(energy.argmax(), energy.shape)
        first, last = borders[[piece, min(piece + 2, _TIMES)]]
        jump = Jump(first, last, cells * row.cell / abs(velocity), own[0, piece] > own[1, piece])
        steady = max(steady, energy[:, 0].max())
        trials.append((energy.max(), velocity, jump))
    most, velocity, jump = max(trials)
    return _confirmed(beams, velocity, jump) if most > _SHARPER * steady else None


def _confirmed(beams: BeamHistory, velocity: float, jump: Jump) -> Jump | None:
    """Fit the sound with the time of a `jump` put back. Returns the jump if that is likelier."""
    side, middle = beams.side, (jump.first + jump.last) / 2
    ahead = np.array([velocity * jump.lost, 0, 0])
    found = find_candidates(beams, velocity, ahead[0] * (beams.times > middle))
    paths = Paths(np.array([velocity, 0.0]), found.places)
    first, last = paths.arrivals(side)
    is_there = followable(side, paths) & (first < middle) & (last > middle)
    if not is_there.any():
        return None
    paths = paths[is_there & (found.power > _SHARE * found.power[is_there].max())]
    paths = paths[np.arange(len(paths))[:_MOST_SOURCES]]
    tiles = Tiles.of(side, [paths])
    k = int(tiles.times.searchsorted(middle))
    if min(k, len(tiles.times) - k) < _MOST_SOURCES:
        return None

    def fit(tiles: Tiles, places: Floats) -> Explanation:
        return with_both_sides(Explanation(tiles, [Paths(paths.motion, places)]).fitted())

    def bridged(lost: float) -> Tiles:
        return replace(tiles, times=tiles.times + lost * (tiles.times >= middle))

    lost, best = jump.lost, fit(bridged(jump.lost), paths.places)
    for _ in range(_NEWTON_STEPS):
        lost += float(best.skips()[0][k])
        best = Explanation(bridged(lost), best.vehicles, best.powers).fitted()
    # Without a jump, the sources are where they were before it, or after it, or in both places.
    rivals = paths.places, paths.places + ahead, np.vstack([paths.places, paths.places + ahead])
    rival = max(fit(tiles, places).log_likelihood for places in rivals)
    # Steps that lead far from what the beams have shown take one of a train's axles for the next.
    is_found = 0 < lost < 4 / 3 * _LONGEST and best.log_likelihood > _LIKELIER * rival
    return jump._replace(lost=lost) if is_found else None


def short_jump(fit: Explanation) -> Jump | None:
    """Find a jump of up to about a beam width, which a `fitted` speed has partly taken up."""
    (steps, gains), times = fit.skips(), fit.tiles.times
    k = int(np.argmax(gains * (steps > 0)))
    # A changing speed, or an array that is skew to the track, puts the sources ahead smoothly.
    smooth = fit.skips(((times - times.mean()) * 2 / np.ptp(times))[None] ** 2)[1].item()
    if steps[k] <= 0 or gains[k] < max(WORTH_A_SPEED * fit.log_likelihood, smooth):
        return None
    first, last = times.take([k - 3, k + 1], mode="clip")
    return Jump(first, last, steps[k], fit.by_frame[:k].sum() > fit.log_likelihood / 2)
