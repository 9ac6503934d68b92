"""Finding clipped and dead channels in the samples that are read."""

import numpy as np

from acoular_loeve._base.typing import Bools, Floats, Ints

from .samples import SampleFile

#: A channel is dead if its range is below this fraction of the channels' median range (−40 dB).
_DEAD_RATIO = 0.01
#: Sound reaches all microphones of an array within this time, in s.
_CROSSING_TIME = 0.05
#: Fewer samples than this say nothing about a channel's range.
_MIN_SAMPLES = 32


class FaultFinder:
    """Collects evidence on some channels of a file, chunk by chunk."""

    def __init__(self, file: SampleFile, channels: Ints, factors: Floats | None) -> None:
        self._file = file
        self._channels = channels
        self._gains = 1.0 if factors is None else np.abs(factors)
        self._low = np.full(len(channels), np.inf)
        self._high = np.full(len(channels), -np.inf)
        self._clipped = np.zeros(len(channels), bool)
        self._num_read = 0
        self._num_sounding = 0

    def add(self, samples: Floats) -> None:
        """Take in uncalibrated samples ``(samples, channels)``."""
        low, high = samples.min(axis=0), samples.max(axis=0)
        self._low, self._high = np.minimum(self._low, low), np.maximum(self._high, high)
        self._num_read += len(samples)
        self._num_sounding += int(samples.any(axis=1).sum())
        varying = np.isfinite(low) & np.isfinite(high) & (low < high)
        for sign, peak, opposite in ((1, high, low), (-1, low, high)):
            # Silence is the lowest value of a one-sided signal, but no limit.
            outer = np.abs(peak) >= np.abs(opposite) / 2
            repeated = np.count_nonzero(samples == peak, axis=0) >= 3
            for i in np.flatnonzero(varying & outer & repeated & ~self._clipped):
                self._clipped[i] = _top_is_cut(sign * samples[:, i].astype(float))

    def report(self) -> str:
        """Describe the faults so far and their remedy; empty if there are none."""
        if not self._num_read:
            return ""
        if self._num_read == self._file.num_samples and not self._num_sounding:
            return "all samples are zero. Check the recorder's inputs and its export."
        broken = ~(np.isfinite(self._low) & np.isfinite(self._high))
        faults = {
            "clipping": self._clipped,
            "no signal (dead, or 40 dB below the others)": self._dead(broken),
            "NaN or infinite samples": broken,
        }
        found = [f"{name} in {self._named(mask)}" for name, mask in faults.items() if mask.any()]
        if not found:
            return ""
        return (
            f"{'; '.join(found)}. Add these numbers, which count from 0, to the invalid channels "
            "of the recording and the microphones"
            + (", or record with less gain." if self._clipped.any() else ".")
        )

    def _dead(self, broken: Bools) -> Bools:
        """Flag the channels whose range is far below the median. `broken` ones are not finite."""
        enough = min(_CROSSING_TIME * self._file.sample_freq, self._num_read / 2)
        if self._num_sounding < max(enough, _MIN_SAMPLES) or broken.all():
            return np.zeros_like(broken)
        spans = (np.where(broken, np.nan, self._high) - self._low) * self._gains
        live = spans[spans > 0]
        return spans < (_DEAD_RATIO * np.median(live) if live.size else np.inf)

    def _named(self, mask: Bools) -> str:
        names = {i: self._file.channels[i].name for i in self._channels[mask]}
        labels = [f"{i} ({name})" if name else str(i) for i, name in names.items()]
        return f"channel{'s' * (len(labels) > 1)} {', '.join(labels)}"


def _top_is_cut(signal: Floats) -> bool:
    """Tell whether a signal (samples,) is clipped at its largest value, whatever that is.

    Once it is rounded, a smooth peak repeats its top value too. But it leaves that value in steps
    of a few quanta.
    """
    levels, counts = np.unique(signal, return_counts=True)
    quantum = _quantisation_step(levels)
    return _has_corner(signal, levels[-1], quantum) or _piles_up(levels, counts, quantum)


def _has_corner(signal: Floats, top: float, quantum: float) -> bool:
    """Tell whether three successive samples at the `top` are reached or left in a jump.

    `signal` is one channel, and `quantum` the converter's step in its unit.
    """
    at_top = signal == top
    flat = at_top[:-2] & at_top[1:-1] & at_top[2:]
    neighbours = np.concatenate([signal[:-3][flat[1:]], signal[3:][flat[:-1]]])
    return bool(neighbours.size and top - neighbours.min() > 16 * quantum)


def _piles_up(levels: Floats, counts: Ints, quantum: float) -> bool:
    """Tell whether the top value has as many samples as a wide, evenly filled range below it.

    `levels` are the channel's distinct values in ascending order, `counts` their numbers of
    samples, and `quantum` the converter's step.

    This finds clipped noise, whose peaks are too short to be flat.
    """
    depth = int(np.searchsorted(np.cumsum(counts[-2::-1]), counts[-1])) + 1
    gaps = np.diff(levels[-depth - 1 :])
    return bool(len(gaps) >= 8 and gaps.sum() > max(64 * quantum, 2 * gaps.max()))


def _quantisation_step(levels: Floats) -> float:
    """Estimate the step to which these sorted, distinct values were rounded."""
    resolution = 2**-22 * abs(levels[-1])  # of single precision
    gaps = np.diff(levels)
    gaps = gaps[gaps < 32 * gaps.min()]
    for parts in range(1, 5):
        step = gaps.min() / parts
        multiples = np.round(gaps / step)
        if (np.abs(gaps - multiples * step) <= resolution * (1 + multiples)).all():
            # No converter has fewer than 8 bits.
            at_full_scale = 1 - 2**-7 <= levels[-1] <= 1
            return max(min(step, 2**-7) if at_full_scale else step, resolution)
    return resolution
