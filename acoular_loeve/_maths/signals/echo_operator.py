"""The operator H with bodies such as a barrier, or with the ground on a general path.

The source is a sequence of sources at rest. So its centre signal is cut into short pieces x_j,
under triangular windows that add up to one. Each piece is sent from the source's position ξ_j at
its middle, with the excess field χ of that position:

    P_n(f) = Σ_j a_n (dt_n/dt̄) e^(−2πif (t_n − t̄)) χ_n(ξ_j, f) X_j(f)
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.model.path import as_path
from acoular_loeve._maths.numerics.phasors import phasor
from acoular_loeve._maths.transfer.echoes import echoes_of, excess, lags

from .excerpt import BAND
from .operator_base import SourceOperator
from .rays import Rays, amplitudes

#: The rms change of phase from piece to piece, at the top of the band. The error is then −45 dB.
_PHASE_STEP = 0.2
#: Samples before the first arrival and after the last, for the ringing of filters.
_RINGING = 6
#: The pieces that are transformed at a time.
_AT_ONCE = 32


class ThroughEchoes(SourceOperator):
    """H for any propagation model on a straight track, and for a flat ground on any path."""

    #: The sine of 66°.
    WIDEST = 0.91

    def __init__(self, rays: Rays) -> None:
        super().__init__(rays)
        excerpt, rate = rays.excerpt, rays.excerpt.rate
        steepest = max(self.WIDEST, rays.point.sin_max_angle)
        point = replace(as_path(rays.point, *rays.emission_span), sin_max_angle=steepest)
        lag = lags(point, BAND * rate)
        longest = _PHASE_STEP / (2 * np.pi * BAND * max(lag.drift, 1e-12))
        #: Samples from piece to piece, and those by which a piece's sound may precede it.
        self._hop = hop = max(1, int(min(longest, excerpt.hop / 2)))
        self._lead = int(-lag.earliest * rate) + _RINGING
        least = 2 * hop + self._lead + int(lag.latest * rate) + 2 * _RINGING
        self._size = size = fft.next_fast_len(least, real=True)
        self._triangle = (1 - np.abs(np.arange(2 * hop) / hop - 1)).astype(np.float32)

        times = excerpt.time(rays.frames.start - 1) + np.arange(self.length // hop + 2) * hop / rate
        nodes = np.linspace(*rays.emission_span, len(times))
        emitted = np.interp(times, rays.centre(nodes)[:, 0], nodes)
        ray, f = point.trace(emitted[:, None]), np.arange(int(BAND * size) + 1) * rate / size
        gain = amplitudes(point, ray) / ray.doppler
        gain /= rays.centre(emitted)[:, 1:] * rays.centre(emitted, 1)[:, :1]
        delay = ray.delay - ray.delay.mean(axis=1, keepdims=True) + self._lead / rate
        echoes = echoes_of(point, 0, f, steepest)
        #: The sum's factors, shape (pieces, bins, mics).
        self._filters = filters = excess(point, echoes, point.places(emitted), len(f))
        in_frames = (np.arange(len(rays.frames)) + 1) * excerpt.hop / hop
        self._in_frames = filters[np.rint(in_frames).astype(int)]
        for j in range(0, len(times), _AT_ONCE):
            some = slice(j, j + _AT_ONCE)
            filters[some] *= phasor(-f[:, None] * delay[some, None]) * gain[some, None].astype("f4")
        #: The sample of the excerpt at which the first piece's sound begins.
        self._first = (rays.frames.start - 1) * excerpt.hop - hop - self._lead

    def _overlap(self, samples: Floats) -> tuple[Floats, slice, slice]:
        """Make a zeroed buffer (times, mics) for the sound of all pieces.

        Also returns the times that it shares with `samples`, as a slice of it and one of them.
        """
        buffer = np.zeros((len(self._filters) * self._hop + self._size, len(samples)), np.float32)
        begin = max(self._first, 0)
        end = max(min(self._first + len(buffer), samples.shape[1]), begin)
        return buffer, slice(begin - self._first, end - self._first), slice(begin, end)

    def subtract(self, signal: Floats, samples: Floats) -> None:
        """See `Operator.subtract`."""
        hop, size, (count, bins, _) = self._hop, self._size, self._filters.shape
        pieces = sliding_window_view(np.pad(signal, (hop, 3 * hop)), 2 * hop)[::hop][:count]
        spectra = fft.rfft(pieces.astype(np.float32) * self._triangle, size)[:, :bins, None]
        buffer, in_buffer, in_samples = self._overlap(samples)
        for j in range(0, count, _AT_ONCE):
            some = slice(j, j + _AT_ONCE)
            sounds = fft.irfft(self._filters[some] * spectra[some], size, axis=1)
            for i, sound in enumerate(sounds, j):
                buffer[i * hop : i * hop + size] += sound
        samples[:, in_samples] -= buffer[in_buffer].T

    def focus(self, samples: Floats) -> Floats:
        """See `Operator.focus`."""
        hop, size, (count, bins, _) = self._hop, self._size, self._filters.shape
        buffer, in_buffer, in_samples = self._overlap(samples)
        buffer[in_buffer] = samples[:, in_samples].T
        heard = sliding_window_view(buffer, size, axis=0)[::hop].swapaxes(1, 2)
        beams = np.empty((count, bins), dtype=np.complex64)

        def fill(part: slice) -> None:
            for j in range(part.start, part.stop, _AT_ONCE):
                some = slice(j, min(j + _AT_ONCE, part.stop))
                spectra = fft.rfft(heard[some], axis=1)[:, :bins].conj()
                beams[some] = np.einsum("jfn,jfn->jf", self._filters[some], spectra).conj()

        in_slices(fill, count, self._filters.size)
        pieces = fft.irfft(beams, size)[:, : 2 * hop] * self._triangle
        return (pieces[:-1, hop:] + pieces[1:, :hop]).ravel()[: self.length]

    def fill_excess(self, frames: slice, out: Floats) -> None:
        """See `Operator.fill_excess`. χ is interpolated through its impulse response."""
        excerpt, size, known = self.rays.excerpt, self._size, self._in_frames[frames]
        # With its last value held up to half the rate, χ rings little.
        held = np.pad(known, [(0, 0), (0, size // 2 + 1 - known.shape[1]), (0, 0)], "edge")
        response = np.roll(fft.irfft(held, size, axis=1), self._lead + self._hop, axis=1)
        times = (np.arange(size) - self._lead - self._hop) / excerpt.rate
        values = response.swapaxes(1, 2) @ phasor(-np.outer(times, excerpt.frequencies))
        values = values.reshape(out[..., 0, :].shape)
        out[..., 0, :], out[..., 1, :] = values.real, values.imag
