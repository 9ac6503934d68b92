"""A record in short frames, for the beams that follow points on any path."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import smooth_step
from acoular_loeve._maths.numerics.simd import WIDTH, to_lanes
from acoular_loeve._maths.numerics.simd_fft import next_size, output_order, twiddles
from acoular_loeve._maths.transfer.echoes import Lags

from .path_kernel import Frames

#: The frames' sampling rate is at least this many times the width of the band.
OVERSAMPLING = 1.5
#: A record is cut into pieces of at most this many seconds, so that memory does not grow with it.
#: Two pieces overlap by this many, in which the sum of their tapers' squares stays the same.
#: Both are longer for lines under 1 Hz.
_PIECE, _OVERLAP = 4.0, 0.25
#: Bins beyond each end of the band, which take up what a frame's ends spread.
_GUARD = 2


def pieces(record: Record, first: float, last: float, spacing: float) -> Iterator[Record]:
    """Cut the record from `first` to `last` s into overlapping pieces of bounded length.

    They are long enough for lines that are `spacing` Hz wide.
    """
    rate, longer = record.sample_freq, max(1, 1 / spacing)
    begin, end = np.clip((np.array([first, last]) - record.start) * rate, 0, len(record.samples))
    if not end - begin > 1:
        return
    count = int((end - begin) / rate / _PIECE / longer) + 1
    overlap = int(_OVERLAP * longer * rate)
    cuts = np.linspace(begin, end, count + 1).astype(int)
    ramp = np.sin(np.pi / 2 * (np.arange(overlap) + 0.5) / overlap) if count > 1 else np.zeros(0)
    for i in range(count):
        some = slice(cuts[i], cuts[i + 1] + (overlap if i + 1 < count else 0))
        tapers = record.tapers[:, some].copy()
        if i:
            tapers[:, :overlap] *= ramp
        if i + 1 < count:
            tapers[:, -overlap:] *= ramp[::-1]
        start = record.start + some.start / rate
        yield replace(record, samples=record.samples[some], tapers=tapers, start=start)


class Framer:
    """The frames of any band of one piece, which all come from one long transform."""

    def __init__(self, piece: Record, longest: float) -> None:
        """Transform a `piece`, padded for frames that last up to `longest` seconds."""
        self.piece, (length, mics) = piece, piece.samples.shape
        self._size = size = fft.next_fast_len(length + int(longest * piece.sample_freq), real=True)
        self._spectrum = np.zeros((-(-mics // WIDTH) * WIDTH, size // 2 + 1), dtype=np.complex64)

        def transform(part: slice) -> None:
            samples = piece.samples[:, part].T.astype(np.float32, order="C")
            self._spectrum[part] = fft.rfft(samples, size)

        in_slices(transform, mics, piece.samples.size)

    def frames(
        self,
        band: tuple[float, float],
        hop: float,
        lags: Lags,
        absorption: Callable[[Floats], Floats] | None,
    ) -> Frames:
        """Cut frames of a `band` in Hz that are about `hop` seconds apart.

        Each holds two hops of every microphone's sound, however early or late its `lags` make it.
        """
        piece, period = self.piece, self._size / self.piece.sample_freq
        duration = 2 * hop + lags.latest - lags.earliest
        bins = int((band[1] - band[0]) * duration) + 2 + 2 * _GUARD
        size = next_size(OVERSAMPLING * bins)
        count = fft.next_fast_len(int(size / duration * period))
        rate = count / period
        steps = max(1, min(round(hop * rate), int((size - (duration - 2 * hop) * rate) / 2)))
        middle = round((band[0] + band[1]) / 2 * period)
        samples = self._baseband(middle, count, (bins // 2 + _GUARD) * count / size)

        # Sample 0 of a beam is one hop before the frame's centre.
        lead = int(np.ceil(-lags.earliest * rate))
        number = int(piece.duration * rate / steps) + 2
        at = (np.arange(number)[:, None] - 1) * steps - lead + np.arange(size)
        kept = np.arange(bins) - bins // 2
        spectra = fft.fft(samples.take(at, axis=1, mode="wrap"))[..., kept]
        spectra *= (np.exp(2j * np.pi * kept * lead / size) / size).astype(np.complex64)

        # The densities need less leakage than the beams, and count only what was recorded.
        at = np.arange(number)[:, None] * steps - size // 2 + np.arange(size)
        hann = signal.windows.hann(size, sym=False).astype(np.float32)
        recorded = ((at >= 0) & (at < piece.duration * rate)) @ hann**2
        densities = np.abs(fft.fft(samples.take(at, axis=1, mode="wrap") * hann)[..., kept]) ** 2
        densities /= (np.maximum(recorded, 1e-3 * size) * rate).astype(np.float32)[:, None]

        known = np.arange(len(piece.samples))
        times = np.arange(-steps, number * steps) * (piece.sample_freq / rate)
        scale = np.sqrt(piece.sample_freq / len(piece.tapers))
        tapers = np.array([np.interp(times, known, v, 0, 0) * scale for v in piece.tapers])
        shares = sliding_window_view((tapers**2).sum(axis=0), 2 * steps)[::steps]
        fade = 1 - np.abs(np.arange(2 * steps, dtype=np.float32) / steps - 1)
        frequencies = middle / period + kept * rate / size
        shape = (number, bins, -1, WIDTH)
        return Frames(
            spectra=to_lanes(spectra.transpose(1, 2, 0).reshape(shape)),
            densities=np.ascontiguousarray(densities.transpose(1, 2, 0)).reshape(shape),
            first=frequencies[0],
            step=rate / size,
            absorption=np.zeros(0) if absorption is None else absorption(np.abs(frequencies)),
            start=piece.start,
            rate=rate,
            hop=steps,
            energy=shares @ fade / rate,
            tapers=tapers.astype(np.float32),
            roots=twiddles(size),
            order=output_order(size).astype(np.uint32),
            fade=fade,
        )

    def _baseband(self, middle: int, count: int, passed: float) -> Complexes:
        """Shift the bins within `passed` of the bin `middle` to 0 Hz; returns (mics, `count`)."""
        offsets = np.rint(fft.fftfreq(count) * count).astype(int)
        index = (middle + offsets) % self._size
        values = self._spectrum[:, np.minimum(index, self._size - index)]
        values.imag *= np.where(index > self._size // 2, np.float32(-1), np.float32(1))
        ramp = np.interp(np.abs(offsets), [min(passed, 0.45 * count), count / 2], [1, 0])
        values *= (smooth_step(ramp) * count / self._size).astype(np.float32)
        return fft.ifft(values, overwrite_x=True)
