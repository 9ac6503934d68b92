"""The course of the check: find the loudest sources, mend the wiring, and fit all together."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from acoular_loeve._base.levels import NINETY
from acoular_loeve._base.typing import Floats

from .fit import Fit, dot
from .images import Imager, Peak
from .layout import PACE, SCALE, Layout, Spot
from .outliers import off_the_plane, stands_out
from .stretch import Stretch
from .timing import Timing
from .wiring import Wiring, rewire, sharpest_wiring, without_mistakes

#: With fewer microphones, too few are left to vouch for the one that is tested.
LEAST_MICS = 6
#: There are at most this many sources, and this many microphones for each.
_MOST_SOURCES, _MICS_FOR_A_SOURCE = 6, 4
#: The leading ones are found first, and the others in this many rounds. Each repair of the wiring
#: starts another try.
_LEADING, _ROUNDS, _TRIES = 2, 3, 4
#: A source explains at least this part of the sound, and that of the best one of its round.
_LEAST_SHARE, _RIVAL = 0.01, 0.4
#: Sound at rest is looked for only if the vehicle moves by this many beam widths.
_LEAST_SWEEP = 5.0
#: The fit has settled when a step changes the phase at the band's top by less than this, in rad.
_ROUGHLY, _SETTLED, _MOST_STEPS = 0.15, 0.01, 8
#: A phase at the band's top, in rad, below which a channel is not called late or drifting.
HARMLESS = 0.8
#: A recorder has at least this many channels.
_LEAST_GROUP = 4
#: For the layout's errors: the interval that each tenth of the sound adds that is not fitted, and
#: the widest one that says more than a tape measure and a thermometer do.
_FINEST = np.array([0.003, 0.003, 0.01, 0.003, 0.003, 0])
_ROUGHEST = np.array([0.035, 0.035, 0.12, 0.02, 0.1, np.inf])


@dataclass(frozen=True)
class Survey:
    """What the check has fitted."""

    stretch: Stretch
    wiring: Wiring
    #: Of the stretch's samples after `wiring`. It has at least one source.
    fit: Fit
    timing: Timing
    #: Whether the sound was clear enough to test the channels.
    is_clear: bool

    @cached_property
    def unexplained(self) -> float:
        """The part of the usable channels' sound that the fit leaves."""
        samples, used = self.fit.excerpt.samples, self.fit.used
        left = samples - self.fit.from_the_others()
        return float(dot(left, left)[used].sum() / dot(samples, samples)[used].sum())

    @property
    def is_exact(self) -> bool:
        """Whether the fitted points explain so much that fine differences mean something."""
        return self.is_clear and self.unexplained < 0.5

    @cached_property
    def geometry(self) -> tuple[Floats, Floats]:
        """The layout's errors and their 90 % intervals; NaN where the record does not tell."""
        # The fit takes up more of a microphone's misfit, the fewer there are.
        leverage = min((LEAST_MICS - 1) / self.fit.used.sum(), 0.9)
        finest = _FINEST * (1 + 10 * self.unexplained)
        margins = np.hypot(NINETY * self.timing.spreads[0] / (1 - leverage), finest)
        is_known = (margins < _ROUGHEST) & self.is_exact
        # To a line of microphones along the track, a source is as well higher as further away.
        is_known[SCALE] &= self.fit.layout.tells_height
        layout, errors = self.fit.layout, self.fit.layout.errors.copy()
        if moving := [source for source in self.fit.sources if source.spot.moves]:
            # The distance is that of the loudest source, which need not be the one in the plane.
            behind = layout.vehicle_axes[2] @ (
                max(moving, key=self.fit.share).spot.values - layout.anchor
            )
            ratio = 1 + behind / layout.depth
            errors[[SCALE, PACE]] = (1 + errors[[SCALE, PACE]]) * [ratio, 1 / ratio] - 1
        is_known &= bool(moving)
        return np.where(is_known, errors, np.nan), np.where(is_known, margins, np.nan)


def survey(stretch: Stretch, layout: Layout) -> Survey | None:
    """Fit a stretch; None if no source stands out in it."""
    imager, samples = Imager(stretch, layout), stretch.excerpt.samples
    wiring, is_clear = sharpest_wiring(imager, samples), True
    for tries_left in range(_TRIES)[::-1]:
        fit = Fit(replace(stretch.excerpt, samples=wiring.apply(samples)), layout, wiring.usable)
        fit.lags = wiring.lags / fit.excerpt.rate
        # Gross faults are looked for with few sources first, since many could mimic them.
        if not _add_sources(fit, imager, stretch, _LEADING):
            return None
        _settle(fit, stretch, _ROUGHLY, of_the_array=False)
        first = rewire(fit, stretch.chance) if tries_left > _TRIES - 3 else None
        if first is not None and first.changes_samples:
            wiring = wiring.then(replace(first, usable=wiring.usable))
            continue
        for _ in range(_ROUNDS):
            _settle(fit, stretch, _ROUGHLY, of_the_array=first is not None)
            if not _add_sources(fit, imager, stretch, _MOST_SOURCES):
                break
            _settle(fit, stretch, _ROUGHLY, of_the_array=False)
        fit = _without_copies(fit, stretch, imager.beam, of_the_array=first is not None)
        if tries_left and (mended := without_mistakes(wiring, fit, samples)):
            wiring = mended
            continue
        if (further := rewire(fit, stretch.chance)) is None:
            is_clear = False
            break
        if further.changes_samples and tries_left:
            wiring = wiring.then(further)
            continue
        fit.used, wiring = further.usable, replace(wiring, usable=further.usable)
        break
    return Survey(stretch, wiring, fit, _settle(fit, stretch, _SETTLED, is_clear), is_clear)


def survey_at_rest(stretch: Stretch, layout: Layout) -> Survey | None:
    """Fit only the loudest source at rest, which needs no motion; None if there is none."""
    imager, wiring = Imager(stretch, layout), Wiring.plain(len(stretch.levels))
    if (peak := imager.resting(imager.beams(imager.spectra(stretch.excerpt.samples)))) is None:
        return None
    fit = Fit(stretch.excerpt, layout, wiring.usable)
    fit.add(peak.spot)
    fit.sweep()
    return Survey(stretch, wiring, fit, _settle(fit, stretch, _SETTLED, False), False)


def _add_sources(fit: Fit, imager: Imager, stretch: Stretch, most: int) -> bool:
    """Add the residual's highest peaks, up to `most` sources in all. Returns if there were any."""
    layout, mics = fit.layout, int(fit.used.sum())
    room = int(np.clip(mics // _MICS_FOR_A_SOURCE, 1, most)) - len(fit.sources)
    if room <= 0:
        return False
    beams = imager.beams(imager.spectra(fit.residual), fit.used)
    moving = imager.moving(beams, layout)
    taken = [source.spot.values for source in fit.sources if source.spot.moves]
    apart = 0.7 * imager.beam * layout.depth
    peaks: list[Peak] = []
    for peak in moving[:20]:
        if all(np.linalg.norm(peak.spot.values - other) > apart for other in taken):
            peaks.append(peak)
            taken.append(peak.spot.values)
    places = layout.seen(
        layout.opposite, layout.middle + stretch.duration * np.linspace(-0.5, 0.5, 9)
    )
    sweep = 8 * np.median(np.linalg.norm(np.diff(places, axis=0), axis=1)) / layout.depth
    if sweep > _LEAST_SWEEP * imager.beam and (resting := imager.resting(beams)):
        peaks.append(resting)
    peaks.sort(key=lambda peak: -peak.share)
    # By chance a beam holds 1/N of the sound, and scatters from frame to frame.
    left = fit.left
    of_the_vehicle = 1 - sum(fit.share(s) for s in fit.sources if not s.spot.moves)
    least = max(_LEAST_SHARE * max(of_the_vehicle, left), 0.5 / mics * left)
    chosen = [p for p in peaks if p.share > max(least, _RIVAL * peaks[0].share)][:room]
    for peak in chosen:
        fit.add(peak.spot)
    fit.sweep()
    return bool(chosen)


def _without_copies(fit: Fit, stretch: Stretch, beam: float, of_the_array: bool) -> Fit:
    """One source in place of several that share a `beam` at times, if that explains as much.

    Until the geometry has settled, a source that is out of focus is taken for several.
    """
    moving = [k for k, source in enumerate(fit.sources) if source.spot.moves]
    times = fit.layout.middle + stretch.duration * np.linspace(-0.4, 0.4, 17)
    places = fit.layout.seen(np.array([source.spot.values for source in fit.sources]), times)
    directions = places / np.linalg.norm(places, axis=-1, keepdims=True)
    trial = fit.copy()
    copies: set[int] = set()
    for first, other in combinations(moving, 2):
        gaps = np.linalg.norm(directions[:, first] - directions[:, other], axis=1)
        if not copies & {first, other} and gaps.min() < beam / 2:
            copies.add(other)
            kept, dropped = trial.sources[first], trial.sources[other]
            if fit.share(dropped) > fit.share(kept):
                along_the_plane = fit.layout.vehicle_axes[:2]
                move = along_the_plane @ (dropped.spot.values - kept.spot.values) @ along_the_plane
                kept.spot, kept.signal = Spot(kept.spot.values + move), dropped.signal
    if not copies:
        return fit
    trial.sources = [source for k, source in enumerate(trial.sources) if k not in copies]
    trial.update()
    _settle(trial, stretch, _ROUGHLY / 3, of_the_array)
    _settle(trial, stretch, _ROUGHLY / 3, of_the_array)
    return trial if trial.left < fit.left + _LEAST_SHARE else fit


def _settle(fit: Fit, stretch: Stretch, tolerance: float, of_the_array: bool) -> Timing:
    """Take steps until they no longer matter. Returns the last."""
    omega = 2 * np.pi * stretch.top
    for _ in range(_MOST_STEPS):
        timing = Timing(fit, of_the_array)
        timing.apply()
        if of_the_array:
            fit.fit_gains()
            fit.drifts = _of_groups(fit.drifts + timing.drifts(), fit, omega)
        fit.update()
        if timing.change * omega < tolerance:
            break
    return timing


def _of_groups(drifts: Floats, fit: Fit, omega: float) -> Floats:
    """The drifts that several channels share, and zero for the others.

    One channel that seems to drift is a microphone that is out of place along the track.
    """
    drifts = off_the_plane(drifts, fit.layout.offsets, fit.used)
    drifts *= stands_out(drifts, fit.used, 2 * HARMLESS / omega / fit.excerpt.record.duration)
    alike = np.abs(drifts[:, None] - drifts) < np.abs(drifts) / 3
    return drifts * (alike.sum(axis=0) >= _LEAST_GROUP)
