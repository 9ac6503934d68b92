"""The diagonal Σ_n |y_n|² for uniform motion, from the microphones' spectrograms.

The exact diagonal needs a transform for each microphone, unless `interpolation` applies. But one
microphone's term only weights that microphone's sound while a point passes. By stationary phase,

    Σ_n |y_n(f̃)|² = ∫ w²(θ) D^(1−2e) Σ_n (|χ_n|²/r_n) S_n(t_n(θ), D f̃) dθ / v

S_n(t, f) is the short-time density of the tapered record, and D the Doppler factor. See
`normalisation` for the other symbols. The integral is a sum over *cells* of the angle.

This has only the spectrogram's resolution in frequency. A tone near a line's edge leaves a part of
its diagonal, which is 1/N of its peak, in the next line. So it serves for maps of whole bands.
Without it, a car above a ground takes seven times as long.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import Scene, window
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.stft.frames import by_channel, hann, stft
from acoular_loeve._maths.transfer.table import WavenumberNodes

from .short_time_kernel import add_cell, subtract_at_points

#: The cells of the angle. Three of them lie in each ramp of the window.
_CELLS = 24
#: The shortest pass holds at least this many frames end to end. Longer frames would blur it.
_FRAMES_IN_A_PASS = 6
#: Hops in a frame. With three, the squares of the Hann windows add up to a constant.
_HOPS = 3
#: Lines that are computed together, which bounds the arrays of the shape (lines, rows, frames).
_LINES_AT_ONCE = 24

#: From k₂ (bins,) in rad/m and cos θ to |χ|²/r in 1/m, shape (bins or 1, rows, mics).
Spreading = Callable[[Floats, float], Floats]


class _Spectrogram(NamedTuple):
    """S_n of one record. Each microphone's frames are later by its x over the speed."""

    #: In Pa²/Hz per second, shape (bins, mics, frames).
    densities: Floats
    #: The number of the first bin, and the bins' width in Hz.
    first_bin: int
    bin_width: float
    #: The middle of the first frame at the array's centre, and the hop; in s.
    start: float
    hop: float


class ShortTimeDiagonal:
    """The diagonal of ascending lines at `emitted` Hz, which are `line_spacing` Hz wide."""

    def __init__(
        self, scene: Scene, records: Sequence[Record], emitted: Floats, line_spacing: float
    ) -> None:
        self.scene, self.emitted = scene, emitted
        sines = scene.sin_max_angle * np.linspace(1, -1, 2 * _CELLS + 1)
        borders, self._sines = sines[::2], sines[1::2]
        #: When the cells' borders are heard from a point at x = 0, in s; shape (cells + 1, rows).
        self._times = np.array([scene.arrival(sine).mean(axis=1) for sine in borders]) / scene.speed
        self._doppler, point = scene.doppler(self._sines), scene.point(0)
        # r dτ/R² is dθ/v in still air, and the same for all rows and microphones.
        places = np.array([point.x_source(sine) for sine in sines])
        angles = np.diff(places[::2], axis=0) * point.distance / point.ray(places[1::2])[1] ** 2
        self._weights = window(self._sines, scene.sin_max_angle) ** 2 * angles.mean(axis=(1, 2))
        self._weights *= self._doppler ** (1 - 2 * scene.exponent) / scene.speed
        seconds = min(1 / line_spacing, np.ptp(self._times, axis=0).min() / _FRAMES_IN_A_PASS)
        self._spectrograms = [self._spectrogram(record, seconds) for record in records]

    def subtract_in_free_field(self, sums: Floats, factor: float) -> None:
        """Take `factor` times the diagonal from the raw `sums` (lines, 1 or 2, points)."""
        spreading = (1 / self.scene.distance[None]).astype(np.float32)
        self._subtract(sums, factor, np.arange(spreading.shape[1]), lambda *_: spreading)

    def subtract(
        self, sums: Floats, factor: float, rows: Ints, nodes: WavenumberNodes, table: Complexes
    ) -> None:
        """Take `factor` times the diagonal from the raw `sums` of some `rows`, in any field.

        `sums` has the shape (lines, 1 or 2, points), and the `table` of Q at the `nodes` (nodes,
        rows, mics).
        """

        def spreading(k2: Floats, cosine: float) -> Floats:
            # Q is interpolated before it is squared, as in the sum that this is taken from.
            below, part = np.divmod(nodes.position(k2, np.array(cosine)), 1)
            low, high = table[below.astype(int)], table[below.astype(int) + 1]
            return squared(low + (high - low) * part.astype(np.float32)[:, None, None])

        self._subtract(sums, factor, rows, spreading)

    def _subtract(self, sums: Floats, factor: float, rows: Ints, spreading: Spreading) -> None:
        """Sum over the cells for evenly spaced x, and interpolate to the points of the `rows`.

        `factor` times the result is taken from `sums` (lines, 1 or 2, points).
        """
        scene, number = self.scene, np.full(self.scene.rows.shape[1], -1)
        number[rows] = np.arange(len(rows))
        points = np.flatnonzero(number[scene.row] >= 0)
        front, own_row = scene.x[points].max(), number[scene.row[points]]
        k2_per_hz = 2 * np.pi / scene.c * scene.cross_wavenumber(self._sines) / self._doppler

        def of_lines(some: slice) -> None:
            for densities, first_bin, width, start, hop in self._spectrograms:
                # Counted in hops: how much later than the front each point passes, and the borders.
                later = (front - scene.x[points]) / scene.speed / hop
                borders = (self._times[:, rows] - front / scene.speed - start) / hop + 0.5
                total = np.zeros((len(sums[some]), len(rows), int(later.max()) + 2), np.float32)
                for i, sine in enumerate(self._sines):
                    at = self.emitted[some] * self._doppler[i] / width - first_bin
                    at = at.clip(0, len(densities) - 1.001)
                    low, stop = int(at[0]), int(at[-1]) + 2
                    k2 = k2_per_hz[i] * width * (first_bin + np.arange(low, stop))
                    heard = spreading(k2, np.sqrt(1 - sine**2)) @ densities[low:stop]
                    add_cell(heard, at - low, borders[i : i + 2], factor * self._weights[i], total)
                subtract_at_points(total, points, own_row, later, sums[some])

        starts = range(0, len(self.emitted), _LINES_AT_ONCE)
        parallel_map(of_lines, [slice(start, start + _LINES_AT_ONCE) for start in starts])

    def _spectrogram(self, record: Record, seconds: float) -> _Spectrogram:
        """Compute S_n in the bins that the lines need, with frames of about `seconds`."""
        rate, scene = record.sample_freq, self.scene
        hop = fft.next_fast_len(max(round(seconds * rate / _HOPS), 2), real=True)
        length, width = _HOPS * hop, rate / (_HOPS * hop)
        later = np.rint((scene.mic_x - scene.mic_x.mean()) / scene.speed * rate).astype(int)
        starts = np.arange(hop - length - later.max(), len(record.samples) - later.min(), hop)
        low, high = self.emitted[[0, -1]] * self._doppler[[-1, 0]] / width
        bins = slice(min(int(low), length // 2 - 1), int(high) + 2)
        tapered, taper = by_channel(record.samples), hann(length)
        tapered *= np.sqrt((record.tapers**2).mean(axis=0) / (taper @ taper))[:, None]
        densities = squared(stft(tapered, starts[:, None] + later, taper, bins)).T.copy()
        middle = record.start + (starts[0] + length / 2) / rate
        return _Spectrogram(densities, bins.start, width, middle, hop / rate)
