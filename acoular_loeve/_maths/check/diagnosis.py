"""The course of the check: find the loudest sources, repair the wiring, and fit all together.

1. `segment` cuts out the loudest part of the pass. One filter whitens all channels.
2. `images` proposes sources from beams on the residual: two at first, and up to six on the vehicle.
3. `fit` fits their signals. Each channel's gain is its regression on the fitted sound.
4. `wiring` lets the better half of the channels predict the sound at every microphone. Each channel
   is correlated with each prediction, with both signs, and at all lags with its own. A linear
   assignment gives the permutation. After a repair the fit starts again, in up to four tries. A
   repair that fits worse than the given channels, once all sources are known, is taken back.
5. `timing` takes Gauss–Newton steps of the positions, the geometry and the delays. They end at
   0.01 rad, or after eight. The geometry's intervals come from each microphone's misfit, and from
   Kolmogorov turbulence as strong as the wave fronts' tilts show it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from acoular_loeve._base.levels import NINETY
from acoular_loeve._base.typing import Floats

from .fit import ArrayFit, dot
from .images import Imager
from .layout import PACE, SCALE, SURGE, YAW, PassByLayout
from .outliers import off_the_plane, stands_out
from .segment import WhitenedSegment
from .timing import Timing
from .wiring import Wiring, rewire, sharpest_wiring, without_mistakes

#: With fewer microphones, too few are left to vouch for the one that is tested.
LEAST_MICS = 6
#: The vehicle has at most this many sources, and this many microphones for each. More would take up
#: the errors of a small array's geometry, and leave it undetermined. Sources at rest do not count:
#: one of the vehicle's that they crowd out would lose part of its sound when they are taken out.
_MOST_SOURCES, _MICS_FOR_A_SOURCE = 6, 4
#: Gross faults are sought with this many sources first, since more could mimic them.
_LEADING = 2
#: The other sources are added in this many rounds. One round misses mirror images and weak sources.
_ROUNDS = 3
#: Each repair of the wiring starts another try. In noise, a late group can take all of them.
_TRIES = 4
#: Only this many repair by the leading sources. Later they would renew what was taken back.
_EARLY_TRIES = 2
#: A source explains at least this fraction of the vehicle's sound. Weaker ones take up the errors
#: of the channels, and so hide them.
_LEAST_SHARE = 0.01
#: It explains this fraction of 1/N of the residual, which a beam holds by chance. Otherwise noise
#: gives a small array sources.
_ABOVE_CHANCE = 0.5
#: And it explains this fraction of what the best of its round does, or it may be a side lobe.
_RIVAL = 0.4
#: Sound at rest is sought only if the vehicle's direction turns by this many beam widths. An
#: aircraft in a short record, or a drone that climbs, would be taken out as sound at rest.
_LEAST_SWEEP = 5.0
#: Two sources may be copies if they come within this fraction of a beam, during this fraction of
#: the segment around its middle.
_SAME_BEAM, _WELL_HEARD = 0.5, 0.8
#: A fit ends when a step changes the phase at the band's top by less than this, in rad: while
#: sources are added, before two fits are compared, and at last. Or it ends after this many steps.
_ROUGHLY, _CLOSELY, _SETTLED, _MOST_STEPS = 0.15, 0.05, 0.01, 8
#: A phase at the band's top, in rad, below which a channel is not called late or drifting.
HARMLESS = 0.8
#: A recorder has at least this many channels, whose drifts agree to this fraction. Fewer that seem
#: to drift are microphones that are out of place along the track.
_LEAST_GROUP, _SAME_DRIFT = 4, 1 / 3
#: The fraction of the sound that may be unexplained if the geometry is to be given. What is not
#: fitted, as of a long vehicle, biases it beyond its intervals.
_MOST_UNEXPLAINED = 0.5
#: The least 90 % half width of each of the layout's errors. It grows by itself for each
#: `_UNEXPLAINED_STEP` of the sound that is not fitted, which biases more than noise does.
_LEAST_HALF_WIDTH, _UNEXPLAINED_STEP = np.array([0.003, 0.003, 0.01, 0.003, 0.003, 0]), 0.1
#: Turbulence bends the wave fronts as a lens does, by this fraction of the distance for each metre
#: of it. Without it, one flyover in ten gets a warning of a distance that is 8 to 15 % off.
_LENS = 1e-3
#: The m/s² that a motion may lack. What a fit finds beyond that belongs to the yaw.
_ACCELERATION = 2.0
#: The most of a microphone's misfit that the fit is taken to absorb. At 1 no interval is finite.
_MOST_LEVERAGE = 0.9
#: The greatest half width that says more than a tape measure and a thermometer do.
_MOST_HALF_WIDTH = np.array([0.035, 0.035, 0.12, 0.02, 0.1, np.inf])


@dataclass(frozen=True)
class ArrayDiagnosis:
    """The sources, the channels and the geometry that the check has fitted to a segment."""

    segment: WhitenedSegment
    wiring: Wiring
    #: The fit of the segment's samples after `wiring`. It has at least one source.
    fit: ArrayFit
    #: The fit's last step.
    timing: Timing
    #: Whether the sound was clear enough to test the channels.
    is_clear: bool
    #: Whether the last try still found a repair of the wiring, which was not made.
    has_repairs_left: bool = False

    @property
    def is_cut_short(self) -> bool:
        """Whether a limit on the tries or the steps ended a clear fit that was still changing."""
        is_moving = 2 * np.pi * self.segment.top * self.timing.change > _ROUGHLY
        return self.is_clear and (self.has_repairs_left or is_moving)

    @cached_property
    def unexplained(self) -> float:
        """The fraction of the usable channels' sound that the fit leaves."""
        samples, used = self.fit.excerpt.samples, self.fit.used
        left = samples - self.fit.from_the_others()
        return float(dot(left, left)[used].sum() / dot(samples, samples)[used].sum())

    @property
    def is_exact(self) -> bool:
        """Whether the fitted points explain so much that fine differences mean something."""
        return self.is_clear and self.unexplained < _MOST_UNEXPLAINED

    @cached_property
    def geometry(self) -> tuple[Floats, Floats]:
        """The layout's errors and their 90 % half widths, each (6,); NaN where not determined."""
        # The fit takes up more of a microphone's misfit, the fewer there are.
        leverage = min((LEAST_MICS - 1) / self.fit.used.sum(), _MOST_LEVERAGE)
        finest = _LEAST_HALF_WIDTH * (1 + self.unexplained / _UNEXPLAINED_STEP)
        margins = np.hypot(NINETY * self.timing.spreads[0] / (1 - leverage), finest)
        layout, errors = self.fit.layout, self.fit.layout.errors.copy()
        margins[SCALE] = np.hypot(margins[SCALE], _LENS * layout.depth)
        # A yaw ψ turns the directions as an acceleration of 2ψv²/d does. Only their sum is sure.
        # Sources that merge bias the wave fronts, and the fit then finds both, which cancel.
        v, d = layout.velocity @ layout.axes[0] or 1e-9, layout.depth
        of_surge, most = -errors[SURGE] * d / (2 * v), _ACCELERATION * d / (2 * v**2)
        errors[YAW] += of_surge - np.clip(of_surge, -most, most)
        margins[YAW] += min(abs(of_surge), most)
        is_known = (margins < _MOST_HALF_WIDTH) & self.is_exact
        # To a line of microphones along the track, a source is as well higher as further away.
        is_known[SCALE] &= layout.tells_height
        if moving := self.fit.moving:
            # The distance is that of the near side, although the far one may be the louder.
            loudest = max(map(self.fit.share, moving))
            strong = [s.position.values for s in moving if self.fit.share(s) > _RIVAL * loudest]
            behind = ((strong - layout.plane_point) @ layout.vehicle_axes[2]).min()
            ratio = 1 + behind / layout.depth
            errors[[SCALE, PACE]] = (1 + errors[[SCALE, PACE]]) * [ratio, 1 / ratio] - 1
        is_known &= bool(moving)
        return np.where(is_known, errors, np.nan), np.where(is_known, margins, np.nan)


def diagnose(segment: WhitenedSegment, layout: PassByLayout) -> ArrayDiagnosis | None:
    """Fit the sources, the channels and the geometry to a segment; None if no source stands out."""
    imager, samples = Imager(segment, layout), segment.excerpt.samples
    wiring = sharpest_wiring(imager, samples)
    for attempt in range(1, _TRIES + 1):
        excerpt = replace(segment.excerpt, samples=wiring.apply(samples))
        fit = ArrayFit(excerpt, layout, wiring.usable)
        fit.lags = wiring.lags / excerpt.rate
        if not _add_sources(fit, imager, segment, _LEADING):
            return None
        _settle(fit, segment, _ROUGHLY, of_the_array=False)
        early = rewire(fit, segment.chance) if attempt <= _EARLY_TRIES else None
        if early is not None and early.changes_samples:
            wiring = wiring.then(replace(early, usable=wiring.usable))
            continue
        # The array is fitted only once its wiring has passed, or it would take up the faults.
        fit = _with_all_sources(fit, imager, segment, of_the_array=early is not None)
        if attempt < _TRIES and (restored := without_mistakes(wiring, fit, samples)):
            wiring = restored
            continue
        late = rewire(fit, segment.chance)
        if late is None or not late.changes_samples or attempt == _TRIES:
            break
        wiring = wiring.then(late)
    if late is None:
        return ArrayDiagnosis(segment, wiring, fit, _settle(fit, segment, _SETTLED, False), False)
    fit.used, wiring = late.usable, replace(wiring, usable=late.usable)
    timing = _settle(fit, segment, _SETTLED, of_the_array=True)
    return ArrayDiagnosis(segment, wiring, fit, timing, True, late.changes_samples)


def diagnose_at_rest(segment: WhitenedSegment, layout: PassByLayout) -> ArrayDiagnosis | None:
    """Fit only the loudest source at rest, which needs no motion; None if there is none."""
    imager, wiring = Imager(segment, layout), Wiring.plain(len(segment.levels))
    beams = imager.beams(imager.spectra(segment.excerpt.samples), wiring.usable)
    if (peak := imager.resting(beams)) is None:
        return None
    fit = ArrayFit(segment.excerpt, layout, wiring.usable)
    fit.add(peak.position)
    fit.sweep()
    return ArrayDiagnosis(segment, wiring, fit, _settle(fit, segment, _SETTLED, False), False)


def _with_all_sources(
    fit: ArrayFit, imager: Imager, segment: WhitenedSegment, of_the_array: bool
) -> ArrayFit:
    """Add the weaker sources in rounds, and merge copies of a source if that explains as much.

    Until the geometry has settled, a source that is out of focus is taken for several. Copies that
    stay give a false yaw of up to some degrees.
    """
    for _ in range(_ROUNDS):
        _settle(fit, segment, _ROUGHLY, of_the_array)
        if not _add_sources(fit, imager, segment, _MOST_SOURCES):
            break
        _settle(fit, segment, _ROUGHLY, of_the_array=False)
    if not (copies := _copies(fit, segment.duration, imager.beam)):
        return fit
    trial = fit.copy()
    trial.sources = [source for k, source in enumerate(trial.sources) if k not in copies]
    trial.update()
    for _ in range(2):  # a source far from the plane takes more than one fit's steps
        _settle(trial, segment, _CLOSELY, of_the_array)
    return trial if trial.left < fit.left + _LEAST_SHARE else fit


def _add_sources(fit: ArrayFit, imager: Imager, segment: WhitenedSegment, most: int) -> bool:
    """Add the residual's highest peaks, up to `most` on the vehicle. Returns if there were any."""
    layout, mics = fit.layout, int(fit.used.sum())
    room = int(np.clip(mics // _MICS_FOR_A_SOURCE, 1, most)) - len(fit.moving)
    if room <= 0:
        return False
    beams = imager.beams(imager.spectra(fit.residual), fit.used)
    peaks = imager.moving(beams, layout)
    path = layout.paths(layout.opposite, layout.middle + segment.duration * np.r_[-0.5:0.5:9j])
    turns = np.linalg.norm(np.diff(path / np.linalg.norm(path, axis=1)[:, None], axis=0), axis=1)
    sweep = len(turns) * np.median(turns)
    if sweep > _LEAST_SWEEP * imager.beam and (resting := imager.resting(beams)):
        peaks = sorted([*peaks, resting], key=lambda peak: -peak.share)
    # Counted against all sound, a loud source at rest would hide the vehicle's weaker ones.
    of_the_vehicle = 1 - sum(fit.share(s) for s in fit.sources if not s.position.moves)
    left = fit.left
    least = max(_LEAST_SHARE * max(of_the_vehicle, left), _ABOVE_CHANCE / mics * left)
    chosen = [peak for peak in peaks[:room] if peak.share > max(least, _RIVAL * peaks[0].share)]
    for peak in chosen:
        fit.add(peak.position)
    fit.sweep()
    return bool(chosen)


def _copies(fit: ArrayFit, duration: float, beam: float) -> set[int]:
    """Return the indices of the moving sources that at times share a `beam` with an earlier one."""
    times = fit.layout.middle + _WELL_HEARD * duration * np.linspace(-0.5, 0.5, 17)
    paths = np.array([fit.layout.path(source.position, times) for source in fit.sources])
    directions = paths / np.linalg.norm(paths, axis=-1, keepdims=True)
    copies: set[int] = set()
    for first, other in combinations(map(fit.sources.index, fit.moving), 2):
        gaps = np.linalg.norm(directions[first] - directions[other], axis=1)
        if first not in copies and gaps.min() < _SAME_BEAM * beam:
            copies.add(other)
    return copies


def _settle(
    fit: ArrayFit, segment: WhitenedSegment, tolerance: float, of_the_array: bool
) -> Timing:
    """Take Gauss–Newton steps until one changes the phases by under `tolerance` rad; return it.

    They change the positions and the motion and, if `of_the_array`, the channels and the geometry.
    """
    omega = 2 * np.pi * segment.top
    for _ in range(_MOST_STEPS):
        timing = Timing(fit, of_the_array)
        timing.apply()
        if of_the_array:
            fit.fit_gains()
            fit.drifts = _shared_drifts(fit.drifts + timing.drifts(), fit, omega)
        fit.update()
        if timing.change * omega < tolerance:
            break
    return timing


def _shared_drifts(drifts: Floats, fit: ArrayFit, omega: float) -> Floats:
    """Keep the `drifts` (mics,) that matter at `omega` rad/s and that several channels share."""
    drifts = off_the_plane(drifts, fit.layout.offsets, fit.used)
    drifts *= stands_out(drifts, fit.used, 2 * HARMLESS / omega / fit.excerpt.record.duration)
    alike = np.abs(drifts[:, None] - drifts) < _SAME_DRIFT * np.abs(drifts)
    return drifts * (alike.sum(axis=0) >= _LEAST_GROUP)
