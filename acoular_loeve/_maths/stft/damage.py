"""Samples that are no sound of the pass-by: dropouts, held values, clicks and bangs.

They are found in each channel on its own, and need neither the geometry nor the motion. The mask m
that leaves them out multiplies the samples and the tapers. Every level is normalised with the
tapers' energy ∫ b² v² dτ along the pass, so what is left out is missing from both sides.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.numerics.phasors import squared

from .frames import hann, stft

#: A value is held if it repeats this often, while under the fraction of the samples beside the run
#: repeat theirs. Quiet sound in a converter's coarse steps repeats its values all the time.
_LEAST_REPEATS, _BESIDE, _RESTLESS = 8, 32, 0.2
#: And that fraction, to the power of the repeats, must be below this chance. Otherwise noise of one
#: step of the converter has false dropouts.
_BY_CHANCE = 1e-12
#: Bursts are sought up to this fraction of the sampling rate. Above it lies the edge of the
#: anti-aliasing filter, which only an approaching source fills: that would pass for a click.
_PASS_BAND = 0.44
#: Bursts are sought in frames of these seconds, and of at least this many samples.
_FRAME, _LEAST_FRAME = 0.004, 32
#: The usual level is this percentile of the frames within these seconds. Against the median, noise
#: in a narrow band would have bursts all the time.
_USUAL, _AROUND = 80, 0.3
#: A burst exceeds the usual power by the first factor, and lasts while it exceeds the second.
_BURST, _TAIL = 8.0, 2.0
#: The same for a burst in a few channels. One of many reaches `_BURST` by chance, as a gust does.
_LONE_BURST = 30.0
#: Whitening lifts no bin by more than this. The leakage of a tone would pass for bursts.
_GREATEST_LIFT = 1e3
#: Two bursts are at least this many frames apart, and a record with fewer has no usual level.
_APART = 8
#: A wheel flat strikes again within these seconds, and with at least this fraction of its power.
_RECURS, _AS_STRONG = 1.0, 0.1
#: Zeros in up to this fraction of the channels cost under 0.35 dB, so their time still counts.
_FEW_CHANNELS = 0.04
#: The seconds in which the samples fade, and then the tapers. A step would spread wind noise over
#: all bands.
_FADE = 0.003


class Damage(NamedTuple):
    """One damaged stretch of a record."""

    #: "dropout", "held value" or "click or bang".
    kind: str
    samples: slice
    channels: Ints


def find_damage(samples: Floats, rate: float) -> list[Damage]:
    """List the damage in `samples` (samples, channels) at `rate` Hz, in order of time.

    Bursts that recur from changing directions are a vehicle's own impacts, and are not listed.
    """
    hop = max(int(_FRAME * rate), _LEAST_FRAME) // 2
    starts = np.arange(0, len(samples) - 2 * hop, hop)
    held, rises = np.zeros(samples.shape[::-1], bool), np.zeros((samples.shape[1], len(starts)))
    for n, channel in enumerate(samples.T):
        steps = np.diff(channel)  # which also takes out rumble
        held[n] = _held(channel, steps == 0)
        is_whole = ~np.logical_or.reduceat(held[n], np.arange(0, len(samples), hop))
        is_whole = ndimage.minimum_filter1d(is_whole, 5)[: len(starts)]
        rises[n, is_whole] = _rise(steps, starts[is_whole], 2 * hop, int(_AROUND * rate / hop))
    found = []
    for run in _runs(held.max(axis=0)):
        is_zero = not samples[run].T[held[:, run]].any()
        channels = np.flatnonzero(held[:, run].any(axis=1))
        found.append(Damage("dropout" if is_zero else "held value", run, channels))
    common = np.median(rises, axis=0)
    is_burst = (common > _BURST) | (rises.max(axis=0) > _LONE_BURST)
    for run in _runs(ndimage.binary_propagation(is_burst, mask=is_burst | (common > _TAIL))):
        peak = run.start + int(common[run].argmax())
        if not _recurs(samples, common, peak, hop, int(_RECURS * rate / hop)):
            least = _TAIL if common[peak] > _TAIL else _BURST
            channels = np.flatnonzero(rises[:, run].max(axis=1) > least)
            stretch = slice(run.start * hop, (run.stop + 1) * hop)
            found.append(Damage("click or bang", stretch, channels))
    return sorted(found, key=lambda each: each.samples.start)


def left_out(record: Record, damage: list[Damage]) -> Record:
    """Set the `damage` in a record to zero, and its tapers too unless few channels have it."""
    samples, is_lost = np.array(record.samples), np.zeros(len(record.samples), bool)
    for _, stretch, channels in damage:
        samples[stretch, channels] = 0
        is_lost[stretch] |= len(channels) > _FEW_CHANNELS * samples.shape[1]
    if not is_lost.any():
        return replace(record, samples=samples)
    away = ndimage.distance_transform_cdt(~is_lost) / (_FADE * record.sample_freq)
    fade, later = np.sin(np.pi / 2 * np.clip([away, away - 0.5], 0, 1)) ** 2
    samples *= fade[:, None]
    return replace(record, samples=samples, tapers=record.tapers * later)


def _runs(marks: Bools) -> list[slice]:
    """List the unbroken runs of true values."""
    return [each[0] for each in ndimage.find_objects(ndimage.label(marks)[0])]


def _held(channel: Floats, repeats: Bools) -> Bools:
    """Mark the samples of a channel that are held. `repeats` marks those that equal the next.

    A run at the channel's least or greatest value is clipping, or a channel that is dead.
    """
    held = np.zeros(len(channel), bool)
    if repeats.sum() >= _LEAST_REPEATS:
        extremes = channel.min(), channel.max()
        for run in _runs(ndimage.binary_opening(repeats, np.ones(_LEAST_REPEATS))):
            beside = np.r_[repeats[: run.start][-_BESIDE:], repeats[run.stop :][:_BESIDE]]
            most = min(_RESTLESS, _BY_CHANCE ** (1 / (run.stop - run.start)))
            if channel[run.start] not in extremes and beside.mean() < most:
                held[run.start : run.stop + 1] = True
    return held


def _rise(signal: Floats, starts: Ints, length: int, around: int) -> Floats:
    """Compute each frame's whitened power over the usual one in the frames `around` it."""
    if len(starts) < _APART:
        return np.zeros(len(starts))
    bins = slice(1, int(_PASS_BAND * length))
    power = squared(stft(signal[:, None], starts, hann(length), bins))[:, 0]
    background = np.median(power[:: len(starts) // around + 1], axis=0).astype(float)
    level = power @ (1 / (background + background.max() / _GREATEST_LIFT + 1e-60))
    return level / (ndimage.percentile_filter(level, _USUAL, min(around, len(level))) + 1e-60)


def _recurs(samples: Floats, common: Floats, peak: int, hop: int, reach: int) -> bool:
    """Tell whether the burst in the frame `peak` has a like one from another direction nearby.

    `common` (frames,) is the rise that most channels share. Two bursts from one place have the same
    phases across the array, so their spectra z₁ and z₂ are parallel in each bin.
    """
    runs = _runs(common > max(_TAIL, _AS_STRONG * common[peak]))
    others = [run.start + int(common[run].argmax()) for run in runs]
    others = [other for other in others if _APART < abs(other - peak) < reach]
    if common[peak] < _TAIL or not others:
        return False
    starts = (np.array([peak, *others]) - 3) * hop
    spectra = stft(samples, starts, hann(8 * hop), slice(4, None)).astype(complex)
    powers = squared(spectra).sum(axis=1)
    parallel = squared((spectra[1:] * spectra[0].conj()).sum(axis=1))
    # Loud bins hold the bursts, and high ones tell directions apart.
    weights = np.arange(powers.shape[1]) ** 2 / (np.sqrt(powers[1:] * powers[0]) + 1e-60)
    alike = (parallel * weights).sum(axis=1) / (powers[1:] * powers[0] * weights).sum(axis=1)
    return bool(alike.min() < (1 + 1 / samples.shape[1]) / 2)
