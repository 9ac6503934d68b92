"""The expected value of the multitaper estimate, for a white source in free field and for maps.

    E[γ̂_nm(f, f′)] = fs ∫ g(t_n, t_m) a_n(f, τ) conj a_m(f′, τ) dτ,    g = (1/K) Σ_k v_k(t) v_k(t′)

The amplitudes a are those of `emission`. Their product varies slowly, so g is low-passed and the
integral becomes a short sum. The points of a row share the amplitudes and differ in a shift of g.

This is exact in free field for a white source. A density is averaged over the tapers' band, and
further paths get the taper of the direct one; `shaped_taper_effect` needs neither, but is slower.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._kernels.lanes import WIDTH, to_lanes
from .._kernels.tapering import add_tapered
from .._threads import split_work
from .._typing import Complexes, Floats, Ints
from .emission import Clock, Paths, density_filter, phasor
from .field import OpenField
from .loeve import Observations
from .quadrature import Density, singular_frequencies
from .scene import Scene
from .windows import Window, low_pass, span

#: The rate of the sum and that of the table of g, in units of the integrand's highest frequency.
_SUM_RATE, _TABLE_RATE = 2.5, 32.0
#: The periods of that frequency for which the low-pass rings beyond a window's ends.
_RINGING = 6.0


@dataclass(frozen=True)
class _Table:
    """fs g(t, t + lag), averaged over the records and low-passed along t."""

    #: Shape (times, lags).
    values: Floats
    start: float
    step: float
    first_lag: float
    lag_step: float


class TaperEffect:
    """The expected estimate for some entries, between each row of a scene and that of another.

    `offset` is by how much the second source is ahead of the first along the track.
    """

    def __init__(
        self,
        scenes: tuple[Scene, Scene],
        offset: float,
        observed: Observations,
        windows: Sequence[Window],
        psd: Density | None,
    ) -> None:
        self.scenes, self.offset, self.observed = scenes, offset, observed
        self.windows, self.psd = windows, psd
        self._groups = observed.by_frequency()
        self._band = min(observed.f, observed.f2.min()), max(observed.f, observed.f2.max())
        self._highest, lags = self._survey()
        self._table = _tabulate(windows, self._highest, *lags)

    def row(self, row: int, x: Floats) -> Complexes:
        """E[γ̂] for unit sources at 1 m that lie at `x` in a row, shape (points, entries)."""
        observed, table, speed = self.observed, self._table, self.scenes[0].speed
        points = self._points(row)
        begin, end = table.start, table.start + table.step * len(table.values)
        clock = Clock.covering(
            [points[0]], begin + x.min() / speed, end + x.max() / speed, _SUM_RATE * self._highest
        )
        early, late = (Paths(point, clock, *self._band) for point in points)
        amplitudes = np.ascontiguousarray(self._first_amplitudes(early).T)
        others, which = self._second_amplitudes(late)
        places = np.ascontiguousarray((early.arrival.T - table.start) / table.step)
        shifts = x / speed / table.step
        borders = np.searchsorted(observed.n, np.arange(len(places) + 1))
        sums = to_lanes(np.zeros((len(observed.n), -(-len(x) // WIDTH), WIDTH), dtype=np.complex64))

        def add(mics: slice) -> None:
            for n in range(mics.start, mics.stop):
                lag = (late.arrival - early.arrival[:, [n]] - table.first_lag) / table.lag_step
                lag = np.clip(lag, 0, table.values.shape[1] - 1.001)
                own = slice(borders[n], borders[n + 1])
                second = others, lag, which[own], observed.m[own]
                add_tapered(table.values, shifts, amplitudes[n], places[n], *second, sums[own])

        split_work(add, len(places), clock.count * len(observed.n) * (8 + len(x) / 3))
        shift = phasor(np.outer(x / speed, observed.f - observed.f2)) * np.float32(clock.step)
        return (sums[:, :, 0] + 1j * sums[:, :, 1]).reshape(len(sums), -1)[:, : len(x)].T * shift

    def _points(self, row: int) -> tuple[Scene, Scene]:
        first, second = self.scenes
        return (
            first.at(np.zeros(1), first.rows[:, [row]]),
            second.at(np.full(1, self.offset), second.rows[:, [row]]),
        )

    def _survey(self) -> tuple[float, tuple[float, float]]:
        """The highest frequency in the product of the amplitudes, and the range of t_m − t_n."""
        scene, f, f2 = self.scenes[0], self.observed.f, self.observed.f2
        nearest = min(s.distance.min() for s in self.scenes)
        places = np.concatenate([scene.mic_x, scene.mic_x - self.offset])
        length = np.ptp(places) + nearest
        lead = np.median(places) + length * np.sinh(np.linspace(-8, 8, 129) ** 3 / 64)
        lead = np.concatenate([lead, np.linspace(places.min(), places.max(), 64)])[:, None, None]
        (sine, _, delay), (other_sine, _, other_delay) = (
            s.ray(lead + x) for s, x in zip(self.scenes, (0.0, self.offset), strict=True)
        )
        lags = (
            (other_delay.min(axis=2) - delay.max(axis=2)).min(),
            (other_delay.max(axis=2) - delay.min(axis=2)).max(),
        )
        bandwidth = max(w.bandwidth for w in self.windows)
        if self.psd is not None or not isinstance(scene.field, OpenField):
            # A filter mixes what is emitted at any two angles.
            low, high = (singular_frequencies(scene, edge) for edge in self._band)
            return high[1] - low[0] + bandwidth + 2 * scene.speed / nearest, lags
        # The nearest row has the greatest differences between the microphones.
        row = self.scenes[0].distance.min(axis=1).argmin()
        stretch, other = 1 / scene.doppler(sine[:, row]), 1 / scene.doppler(other_sine[:, row])
        stretch, other = stretch[:, self.observed.n], other[:, self.observed.m]
        beat = np.abs(f * stretch - f2 * other) + bandwidth * np.abs(stretch - other)
        slowest = singular_frequencies(scene, 1.0)[0]
        return max(beat.max() / slowest + 2 * scene.speed / nearest, 4 * bandwidth), lags

    def _first_amplitudes(self, paths: Paths) -> Complexes:
        """a_n(f) with the source's density in it, shape (times, mics)."""
        f, clock = self.observed.f, paths.clock
        if self.psd is None:
            return paths.amplitude(f)
        pad = int(max(w.duration for w in self.windows) / clock.step) + 1
        wide = Paths(paths.scene, clock.widened(pad, pad), *self._band).amplitude(f)
        size = fft.next_fast_len(len(wide))
        fade = sum(w.shares.sum() * w.overlap(np.arange(pad) * clock.step) for w in self.windows)
        weights = density_filter(self.psd, clock.step, f, size, np.asarray(fade))
        filtered = fft.fft(fft.ifft(wide, size, axis=0) * weights[:, None], axis=0)
        return filtered[pad : pad + clock.count].astype(np.complex64)

    def _second_amplitudes(self, paths: Paths) -> tuple[Complexes, Ints]:
        """a_m(f′) for each distinct (m, f′), shape (distinct, times), and each entry's row."""
        observed, blocks, start = self.observed, [], 0
        which = np.empty(len(observed.m), dtype=int)
        for entries in self._groups:
            mics, index = np.unique(observed.m[entries], return_inverse=True)
            blocks.append(paths.amplitude(observed.f2[entries[0]], mics).T)
            which[entries] = start + index
            start += len(mics)
        return np.ascontiguousarray(np.concatenate(blocks)), which


def _tabulate(windows: Sequence[Window], highest: float, least: float, most: float) -> _Table:
    """The table for an integrand with frequencies up to `highest` and lags in a range."""
    rate, (begin, end) = windows[0].sample_freq, span(windows)
    ringing = np.ceil(_RINGING / highest * rate) / rate
    size = fft.next_fast_len(int((end - begin + 2 * ringing) * rate) + 2, real=True)
    frequencies = fft.rfftfreq(size, 1 / rate)
    gain = low_pass(frequencies, highest, (_SUM_RATE - 1) * highest)
    frequencies, gain = frequencies[gain > 0], gain[gain > 0]

    bandwidth = max(highest / 5, *(w.bandwidth for w in windows))
    stride = max(1, int(0.1 / (2 * np.pi * bandwidth) * rate))
    # Beyond the longest window g is zero.
    limit = max(w.duration for w in windows)
    least, most = np.clip([least, most], -limit, limit) * rate / stride
    lags = stride * np.arange(int(np.floor(least)) - 1, int(np.ceil(most)) + 2)

    count = fft.next_fast_len(int(_TABLE_RATE * highest * size / rate), real=True)
    values = np.zeros((count, len(lags)), dtype=np.float32)
    for window in windows:
        turns = np.outer(frequencies, window.starts - begin + ringing)
        weights = gain * (np.exp(-2j * np.pi * turns) @ window.shares) * (rate * count / size)
        for column, lag in zip(values.T, lags.tolist(), strict=True):
            column += fft.irfft(fft.rfft(window.product(lag), size)[: len(gain)] * weights, count)
    values[:2] = values[-2:] = 0
    return _Table(values, begin - ringing, size / rate / count, lags[0] / rate, stride / rate)
