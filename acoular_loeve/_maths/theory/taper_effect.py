"""The expected value of the multitaper estimate, for a white source in free field and for maps.

    E[γ̂_nm(f, f′)] = fs ∫ g(t_n, t_m) a_n(f, τ) conj a_m(f′, τ) dτ,    g = (1/K) Σ_k v_k(t) v_k(t′)

The amplitudes a are those of `emission_time`. Their product varies slowly, so g is low-passed and
the integral becomes a short sum. The points of a row share the amplitudes but shift g.

This is exact in free field for a white source. A density is averaged over the tapers' band, and
further paths get the taper of the direct one; `shaped_taper_effect` needs neither, but is slower.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.spatial.distance import pdist

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.model.tapers import TaperSet, low_pass, span
from acoular_loeve._maths.numerics.phasors import phasor
from acoular_loeve._maths.numerics.simd import WIDTH, to_lanes
from acoular_loeve._maths.transfer.wavenumbers_kernel import END_GAP

from .emission_time import EmissionTimes, SoundOnAllPaths, density_filter, nearest_doppler
from .loeve import Observations
from .quadrature import Density, singular_frequencies
from .taper_kernel import add_tapered

#: The rate of the sum and that of the table of g, in units of the integrand's highest frequency.
#: The first leaves the low-pass room to fall. At the second, linear interpolation is off by 0.5 %
#: at that frequency, and far less in the tapers' own band.
_SUM_RATE, _TABLE_RATE = 2.5, 32.0
#: The periods of that frequency for which the low-pass rings beyond a record's ends.
_RINGING = 6.0
#: The step of the lags in radians of the bandwidth, for an error of 0.1 % in linear interpolation,
#: and the least bandwidth as a fraction of the highest frequency, for the flat taper's ramps.
_LAG_STEP, _LEAST_BANDWIDTH = 0.1, 0.2
#: The low-pass keeps at least this many bandwidths of the tapers, since their product has two.
_KEPT_BANDWIDTHS = 4


@dataclass(frozen=True)
class _TaperProducts:
    """fs g(t, t + lag), averaged over the records and low-passed along t."""

    #: Shape (times, lags).
    values: Floats
    start: float
    step: float
    first_lag: float
    lag_step: float


class TaperEffect:
    """The expected estimate at some entries, for one source anywhere in the rows of a scene."""

    def __init__(
        self, scene: Scene, observed: Observations, tapers: Sequence[TaperSet], psd: Density | None
    ) -> None:
        self.scene, self.observed, self.tapers, self.psd = scene, observed, tapers, psd
        self._groups = observed.by_frequency()
        self._band = min(observed.f, observed.f2.min()), max(observed.f, observed.f2.max())
        self._highest = self._highest_frequency()
        self._table = _tabulate(tapers, self._highest, _longest_lag(scene))

    def row(self, row: int, x: Floats) -> Complexes:
        """Return E[γ̂] (points, entries) for sources of density 1 at 1 m, at `x` m in a row."""
        observed, table, speed = self.observed, self._table, self.scene.speed
        point = self.scene.at(np.zeros(1), self.scene.rows[:, [row]])
        begin, end = table.start, table.start + table.step * len(table.values)
        tau = EmissionTimes.covering(
            [point], begin + x.min() / speed, end + x.max() / speed, _SUM_RATE * self._highest
        )
        sound = SoundOnAllPaths(point, tau, *self._band)
        amplitudes = np.ascontiguousarray(self._first_amplitudes(sound).T)
        others, which = self._second_amplitudes(sound)
        positions = np.ascontiguousarray((sound.arrival.T - table.start) / table.step)
        shifts = x / speed / table.step
        borders = np.searchsorted(observed.n, np.arange(len(positions) + 1))
        sums = to_lanes(np.zeros((len(observed.n), -(-len(x) // WIDTH), WIDTH), dtype=np.complex64))

        def add(mics: slice) -> None:
            for n in range(mics.start, mics.stop):
                lag = (sound.arrival - sound.arrival[:, [n]] - table.first_lag) / table.lag_step
                lag = np.clip(lag, 0, table.values.shape[1] - END_GAP)
                own = slice(borders[n], borders[n + 1])
                second = others, lag, which[own], observed.m[own]
                add_tapered(table.values, shifts, amplitudes[n], positions[n], *second, sums[own])

        in_slices(add, len(positions), tau.count * len(observed.n))
        shift = phasor(np.outer(x / speed, observed.f - observed.f2)) * np.float32(tau.step)
        return (sums[:, :, 0] + 1j * sums[:, :, 1]).reshape(len(sums), -1)[:, : len(x)].T * shift

    def _highest_frequency(self) -> float:
        """Bound the frequencies in Hz of a_n conj a_m, as a function of the time of arrival."""
        scene, observed = self.scene, self.observed
        bandwidth = max(t.bandwidth for t in self.tapers)
        # The spectrum of 1/R² falls as e^(−2πν r/v), which is 3e-6 here.
        envelope = 2 * scene.speed / scene.distance.min()
        if self.psd is not None or not scene.field.is_free:
            # A filter mixes what is emitted at any two angles.
            low, high = (singular_frequencies(scene, edge) for edge in self._band)
            return high[1] - low[0] + bandwidth + envelope
        time_ratio = 1 / nearest_doppler(scene)
        first, second = time_ratio[:, observed.n], time_ratio[:, observed.m]
        beat = np.abs(observed.f * first - observed.f2 * second)
        beat += bandwidth * np.abs(first - second)
        return max(beat.max() / time_ratio.min() + envelope, _KEPT_BANDWIDTHS * bandwidth)

    def _first_amplitudes(self, sound: SoundOnAllPaths) -> Complexes:
        """Return a_n(f), filtered by the source's density; shape (times, mics)."""
        f, tau = self.observed.f, sound.tau
        if self.psd is None:
            return sound.amplitude(f)
        pad = int(max(t.duration for t in self.tapers) / tau.step) + 1
        wide = SoundOnAllPaths(sound.scene, tau.widened(pad, pad), *self._band).amplitude(f)
        size = fft.next_fast_len(len(wide))
        fade = sum(t.shares.sum() * t.overlap(np.arange(pad) * tau.step) for t in self.tapers)
        weights = density_filter(self.psd, tau.step, f, size, np.asarray(fade))
        filtered = fft.fft(fft.ifft(wide, size, axis=0) * weights[:, None], axis=0)
        return filtered[pad : pad + tau.count].astype(np.complex64)

    def _second_amplitudes(self, sound: SoundOnAllPaths) -> tuple[Complexes, Ints]:
        """Return a_m(f′) (distinct, times) for each distinct (m, f′), and each entry's row."""
        observed, blocks, start = self.observed, [], 0
        which = np.empty(len(observed.m), dtype=int)
        for entries in self._groups:
            mics, index = np.unique(observed.m[entries], return_inverse=True)
            blocks.append(sound.amplitude(observed.f2[entries[0]], mics).T)
            which[entries] = start + index
            start += len(mics)
        return np.ascontiguousarray(np.concatenate(blocks)), which


def _longest_lag(scene: Scene) -> float:
    """Bound t_m − t_n in s: the time that sound takes across the array, against the wind."""
    diameter = pdist(np.column_stack([scene.mic_x, scene.field.section.mics.T])).max(initial=0.0)
    return diameter / scene.c / (1 - np.hypot(scene.wind, np.linalg.norm(scene.crosswind)))


def _tabulate(tapers: Sequence[TaperSet], highest: float, longest_lag: float) -> _TaperProducts:
    """Tabulate g for an integrand with frequencies up to `highest` Hz and lags in s."""
    rate, (begin, end) = tapers[0].sample_freq, span(tapers)
    ringing = np.ceil(_RINGING / highest * rate) / rate
    size = fft.next_fast_len(int((end - begin + 2 * ringing) * rate) + 2, real=True)
    frequencies = fft.rfftfreq(size, 1 / rate)
    gain = low_pass(frequencies, highest, (_SUM_RATE - 1) * highest)
    frequencies, gain = frequencies[gain > 0], gain[gain > 0]

    bandwidth = max(_LEAST_BANDWIDTH * highest, *(t.bandwidth for t in tapers))
    stride = max(1, int(_LAG_STEP / (2 * np.pi * bandwidth) * rate))
    # Beyond the longest taper g is zero.
    most = int(min(longest_lag, max(t.duration for t in tapers)) * rate / stride) + 2
    lags = stride * np.arange(-most, most + 1)

    count = fft.next_fast_len(int(_TABLE_RATE * highest * size / rate), real=True)
    values = np.zeros((count, len(lags)), dtype=np.float32)
    for taper_set in tapers:
        turns = np.outer(frequencies, taper_set.starts - begin + ringing)
        weights = gain * (np.exp(-2j * np.pi * turns) @ taper_set.shares) * (rate * count / size)
        for column, lag in zip(values.T, lags.tolist(), strict=True):
            column += fft.irfft(
                fft.rfft(taper_set.product(lag), size)[: len(gain)] * weights, count
            )
    values[:2] = values[-2:] = 0
    return _TaperProducts(
        values, begin - ringing, size / rate / count, lags[0] / rate, stride / rate
    )
