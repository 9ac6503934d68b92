"""The tapers of an estimate, as functions of continuous time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from acoular_loeve._base.typing import Floats

from .multitaper import Record


@dataclass(frozen=True)
class TaperSet:
    """One set of tapers, and the records that use it."""

    #: Shape (K, samples), each of unit energy.
    tapers: Floats
    sample_freq: float
    #: W_f in Hz, or what corresponds to it for the flat taper.
    bandwidth: float
    #: The distinct times of the first sample, and the fraction of all records that has each.
    starts: Floats
    shares: Floats

    @property
    def duration(self) -> float:
        """T in seconds."""
        return self.tapers.shape[1] / self.sample_freq

    @cached_property
    def power(self) -> Floats:
        """The tapers' mean of |V_k|² from 0 Hz to half the sampling rate, in steps of 1/2T."""
        return np.mean(np.abs(fft.rfft(self.tapers, 2 * self.tapers.shape[1])) ** 2, axis=0)

    def overlap(self, lags: Floats) -> Floats:
        """Return the tapers' mean autocorrelation at `lags` ≥ 0 in seconds."""
        values = fft.irfft(self.power)[: self.tapers.shape[1] + 1]
        return np.interp(lags * self.sample_freq, np.arange(len(values)), values)

    def product(self, lag: int) -> Floats:
        """Compute g = (1/K) Σ_k v_k(t) v_k(t + `lag`) at each sample, for a lag in samples."""
        count, length = self.tapers.shape
        first, last = max(0, -lag), min(length, length - lag)
        out = np.zeros(length)
        if first < last:
            early, late = self.tapers[:, first:last], self.tapers[:, first + lag : last + lag]
            out[first:last] = np.einsum("kt,kt->t", early, late) / count
        return out


def taper_sets(records: Sequence[Record]) -> list[TaperSet]:
    """Group some records by their tapers, and return one set for each group."""
    groups: dict[tuple[float, ...], list[Record]] = {}
    for record in records:
        # The first sample tells Slepian tapers of different bandwidths apart.
        key = (*record.tapers.shape, record.sample_freq, record.tapers[0, 0])
        groups.setdefault(key, []).append(record)
    sets = []
    for group in groups.values():
        one = group[0]
        starts, counts = np.unique([round(r.start, 10) for r in group], return_counts=True)
        # The flat taper counts with its main lobe and first side lobe, ±2/T.
        bandwidth = max(one.bandwidth, 2 / one.duration)
        sets.append(TaperSet(one.tapers, one.sample_freq, bandwidth, starts, counts / len(records)))
    return sets


def span(sets: Sequence[TaperSet]) -> tuple[float, float]:
    """Return the earliest and the latest time in s of any set of tapers."""
    return min(s.starts[0] for s in sets), max(s.starts[-1] + s.duration for s in sets)


def low_pass(frequencies: Floats, passed: float, stopped: float) -> Floats:
    """Return a gain that falls smoothly from 1 at ±`passed` to 0 at ±`stopped` Hz."""
    ramp = np.clip((stopped - np.abs(frequencies)) / (stopped - passed), 0.0, 1.0)
    return np.sin(np.pi / 2 * ramp) ** 2
