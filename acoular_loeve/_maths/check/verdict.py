"""What a diagnosis says of each microphone, of the geometry and of the ground."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy import fft

from acoular_loeve._base.typing import Bools, Floats
from acoular_loeve._maths.signals.rays import resampled

from .diagnosis import HARMLESS, ArrayDiagnosis
from .fit import ArrayFit, ReferenceSource, correlation, dot
from .layout import SourcePosition
from .outliers import about_the_usual, stands_out
from .segment import LOWEST, TYPICAL

#: A gain within this many dB of the others is never called a fault.
_HARMLESS_GAIN = 3.0
#: A fault's cost is given down to this fraction of a beam's amplitude, which is 20 dB.
_LEAST_BEAM = 0.1
#: From this fraction of the sound on, what is not fitted may mislead the regression.
_MUCH = 0.2
#: A mirror image lies within this slope of straight below its source, has at least this fraction
#: of its power, and at least this correlation with it. Otherwise any low source would be one.
_BELOW, _FAINTEST_IMAGE, _ALIKE = 0.25, 0.05, 0.6


@dataclass(frozen=True)
class Microphones:
    """For each microphone, the state of the channel that carries it."""

    #: In dB and in seconds, against the median of the usable ones.
    gain: Floats
    delay: Floats
    #: The squared correlation with the fitted sound.
    coherence: Floats
    #: For each fault that was found: whom it affects, and the dB that it takes from a beam.
    faults: dict[str, tuple[Bools, float]]


def microphones(diagnosis: ArrayDiagnosis) -> Microphones:
    """Derive each channel's gain, delay, coherence and faults from a diagnosis."""
    fit, wiring, segment = diagnosis.fit, diagnosis.wiring, diagnosis.segment
    used, sound, every = fit.used, fit.sound, np.arange(len(fit.used))
    coherence = np.maximum(correlation(fit.excerpt.samples, fit.from_the_others()), 0) ** 2
    regressed, gain = _gains(fit, segment.levels[wiring.order], diagnosis.unexplained)
    gain = gain * used * diagnosis.is_clear
    delay = about_the_usual(fit.delays + fit.lags, used) * used

    f = np.linspace(LOWEST, 1, 50) * segment.top
    times = (np.linspace(0, 1, 9) - 0.5) * fit.excerpt.record.duration

    def in_phase(late: Floats) -> Floats:
        return np.cos(2 * np.pi * np.multiply.outer(late, f)).mean(axis=-1)

    is_late = stands_out(delay, used, HARMLESS / (2 * np.pi * segment.top))
    # Where the two estimates disagree the gain is zero, which makes the others seem to stand out.
    is_off = stands_out(regressed, used, _HARMLESS_GAIN) & (np.abs(gain) > _HARMLESS_GAIN)
    # Each fault with the factor by which it changes a channel's part in a beam.
    effects: dict[str, tuple[Bools, Floats | float]] = {
        "order": (wiring.order != every, correlation(sound, sound[wiring.order])),
        "polarity": (used & (wiring.signs < 0), -1.0),
        "gain": (is_off, 10 ** (gain / 20)),
        "delay": (is_late, in_phase(delay)),
        "drift": (fit.drifts != 0, in_phase(np.outer(fit.drifts, times)).mean(axis=1)),
        "coherence": (~used, 0.0),
    }
    faults = {
        name: (chosen, float(-20 * np.log10(max(np.where(chosen, factor, 1).mean(), _LEAST_BEAM))))
        for name, (chosen, factor) in effects.items()
        if chosen.any()
    }
    return Microphones(gain, delay, coherence, faults)


def _gains(fit: ArrayFit, levels: Floats, unexplained: float) -> tuple[Floats, Floats]:
    """Return the gains in dB by regression, and as far as power agrees if much is `unexplained`.

    Sound that is not fitted, as of a long vehicle, lowers the regression towards the array's rim.
    Noise raises the power. Neither misleads both.
    """
    excerpt, power = fit.excerpt, np.full(len(levels), 1e-30)
    times = excerpt.time(np.arange(-1, excerpt.num_frames) + 0.5)
    for source in fit.sources:
        hops = source.signal.reshape(-1, excerpt.hop)
        power += dot(hops, hops) @ fit.layout.rays(source.position, times)[1] ** 2
    by_power = (levels + 1e-30) / np.sqrt(power)
    both = 20 * np.log10([(levels + 1e-30) * fit.gains, by_power])
    both -= np.median(both[:, fit.used], axis=1, keepdims=True)
    agreed = np.median([*both, np.zeros(len(levels))], axis=0)
    return both[0], both[0] + (agreed - both[0]) * min(unexplained / _MUCH, 1) ** 2


def unevenness(diagnosis: ArrayDiagnosis, state: Microphones) -> tuple[float, float, float]:
    """Return the ordinary channels' σ in dB and in s, and the fraction of a beam that is lost."""
    used = diagnosis.fit.used
    gain, delay = (_ordinary_spread(values, used) for values in (state.gain, state.delay))
    omega = 2 * np.pi * diagnosis.segment.top * TYPICAL
    kept = np.exp(-((gain * np.log(10) / 20) ** 2) - (omega * delay) ** 2)
    return gain, delay, float(1 - max(kept, 1 / used.sum()))


def _ordinary_spread(values: Floats, used: Bools) -> float:
    ordinary = used & ~stands_out(values, used, 0.0)
    return float(values[ordinary].std()) if ordinary.any() else 0.0


def mirror_plane(fit: ArrayFit) -> tuple[float, float]:
    """Find the y half way between a source and its mirror image, and their distance; or NaN.

    An image lies straight below its source, and emits the same signal at the same time. Where the
    array hardly resolves the two, further points between them carry that signal too. So of the
    pairs that share a point with the loudest one, the widest counts.
    """
    layout, found = fit.layout, []
    lowest = (layout.axes[1] @ layout.mics).min()
    for source, image in permutations(fit.moving, 2):
        along, down, _ = layout.vehicle_axes @ (source.position.values - image.position.values)
        middle = (source.position.values + image.position.values) / 2
        middle = layout.centre + layout.path(SourcePosition(middle), np.array([layout.middle]))[0]
        is_below = abs(along) < _BELOW * down and layout.axes[1] @ middle < lowest
        is_heard = fit.share(image) > _FAINTEST_IMAGE * fit.share(source)
        if is_below and is_heard and _likeness(fit, source, image) > _ALIKE:
            found.append((fit.share(image), down, {id(source), id(image)}, middle))
    if not (found and layout.tells_height):
        return np.nan, np.nan
    loudest = max(found, key=lambda each: each[0])[2]
    _, down, _, middle = max((each for each in found if each[2] & loudest), key=lambda e: e[1])
    return float(middle[1]), float(down)


def _likeness(fit: ArrayFit, source: ReferenceSource, image: ReferenceSource) -> float:
    """Correlate what two sources emit. Returns the envelope's peak within a sample of no lag."""
    excerpt = fit.excerpt
    times = excerpt.time(-1) + np.arange(len(source.signal)) / excerpt.rate
    emitted, mirrored = (fit.layout.emission(s.position, times) for s in (source, image))
    echo = resampled(image.signal, np.interp(emitted, mirrored, np.arange(len(times))))
    cross = fft.rfft(source.signal) * fft.rfft(echo).conj()
    turns = np.outer([-1, -0.5, 0, 0.5, 1], fft.rfftfreq(len(echo)))
    peak = np.abs(np.exp(2j * np.pi * turns) @ cross).max() * 2 / len(echo)
    return float(peak / np.sqrt(source.signal @ source.signal * (echo @ echo) + 1e-30))
