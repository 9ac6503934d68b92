"""Delay-and-sum beams on fixed points, in each frame of an STFT.

    B_j(p) = Σ_f (|Σ_n z_jn(f) e^(2πif T_n(p))|² − Σ_n |z_jn(f)|²)

T_n(p) is the travel time from the point p to microphone n. The second sum removes the diagonal of
the cross-spectral matrix, so that B is zero in the mean for uncorrelated noise.
"""

import numpy as np

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.numerics.phasors import squared, unit_wave

#: Points that are steered together. Their beams stay in the processor's cache.
_POINTS_AT_ONCE = 64


class FixedBeams:
    """Beams at the frequencies `freqs` (bins,) in Hz, on points with `delays` (..., mics) in s.

    A delay that all microphones share has no effect. With `keep`, the steering vectors are stored
    for further calls of `power`, which takes 8 bytes for each bin, point and microphone.
    """

    def __init__(self, freqs: Floats, delays: Floats, keep: bool = False) -> None:
        self._omega, self._shape = (2 * np.pi * freqs).astype(np.float32), delays.shape[:-1]
        flat = delays.reshape(-1, delays.shape[-1])
        self._delays = (flat - flat.mean(axis=1, keepdims=True)).T.astype(np.float32, order="C")
        self._firsts = range(0, len(flat), _POINTS_AT_ONCE)
        self._kept = parallel_map(self._steering, self._firsts) if keep else None

    def power(self, spectra: Complexes) -> Floats:
        """Compute B from `spectra` (frames, mics, bins). Returns the shape (frames, ...)."""
        by_bin = np.ascontiguousarray(spectra.transpose(2, 0, 1), dtype=np.complex64)

        def coherent(first: int) -> Floats:
            steering = self._kept[first // _POINTS_AT_ONCE] if self._kept else self._steering(first)
            sums = (by_bin @ steering).view(np.float32)
            squares = np.einsum("fjp,fjp->jp", sums, sums)
            return squares[:, ::2] + squares[:, 1::2]

        power = np.hstack(parallel_map(coherent, self._firsts))
        power -= squared(by_bin).sum(axis=0).sum(axis=1, keepdims=True)
        return power.reshape(len(power), *self._shape)

    def _steering(self, first: int) -> Complexes:
        """Return e^(2πif T) for the points from `first` on, shape (bins, mics, points)."""
        delays = self._delays[:, first : first + _POINTS_AT_ONCE]
        return unit_wave(np.multiply.outer(self._omega, delays))


def sine_lattice(edge: float, step: float) -> Floats:
    """Return sines of angles that lie `step` apart, around 0 and up to ±`edge`."""
    return np.arange(-int(edge / step), int(edge / step) + 1) * step


def array_size(mics: Floats) -> float:
    """Return the greatest aperture of `mics` (3, mics): the diameter of a disc of equal spread."""
    return 4 * float(np.linalg.eigvalsh(np.cov(mics, bias=True))[-1]) ** 0.5
