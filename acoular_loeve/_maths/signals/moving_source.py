"""One source's centre signal as an STFT, with what is known of its power in each tile.

A tile is one bin of one STFT frame. The symbols are those of `separation`.
"""

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.scene import window
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.numerics.simd import WIDTH, empty_lanes

from .excerpt import Excerpt
from .operator_base import SourceOperator
from .operators import frames_of_pass, source_operator
from .rays import NO_AXIS
from .signal_fit import SourceSignal

#: χ is computed for this many frames together, which stay in the processor's cache.
_FRAMES_AT_ONCE = 16


class MovingSource(SourceSignal):
    """A point on the vehicle during its pass. Arrays over tiles have the shape (its frames, bins).

    Its spectral density is that at the reference distance, and is constant within each band of
    emitted frequency between `edges` in Hz.
    """

    operator: SourceOperator

    def __init__(
        self, point: MovingPoints, excerpt: Excerpt, edges: Floats, dipole_axis: Floats = NO_AXIS
    ) -> None:
        frames = frames_of_pass(point, excerpt)
        first = min(frames.start, excerpt.num_frames - 1)
        frames = range(first, max(frames.stop, first + 1))
        super().__init__(source_operator(point, excerpt, frames, dipole_axis))
        rays, doppler = self.operator.rays, self.operator.rays.doppler[:, None]
        self.excerpt, self.frames = excerpt, slice(frames.start, frames.stop)
        #: For each tile, the band of emitted frequency that it lies in.
        self.band = edges[1:-1].searchsorted(excerpt.frequencies / doppler)
        self.num_bands = len(edges) - 1
        #: Where each run of tiles with one band begins, in the flattened tiles.
        self._runs = np.flatnonzero(np.diff(self.band.ravel(), prepend=-1))
        spreading = rays.amplitude[:, None] * point.ref_distance
        at_array = excerpt.rate * excerpt.hop / 2 / doppler
        #: E|x|² for a one-sided density of 1 Pa²/Hz.
        self.unit = at_array * spreading**2 / self.absorption_loss() ** 2
        taper = (excerpt.tapers(excerpt.time(np.array(frames))) ** 2).mean(axis=0)
        #: The window w(θ) v²(t) alone, for sums in which the signal brings its own 1/R².
        self.window = ((by_angle := window(rays.sine, point.sin_max_angle)) * taper)[:, None]
        #: Each frame's weight in a whole pass, as in the beamformer: (w v/R²)² dτ; (frames, 1).
        self.weight = self.window * (by_angle / rays.distance**4)[:, None] * doppler

        #: The STFT of x, and the latest step of the fit before its relaxation.
        self.spectra: Complexes = np.zeros(self.band.shape, dtype=np.complex64)
        self.step: Complexes = np.zeros_like(self.spectra)
        #: The density in each band, in Pa²/Hz, including sound that cannot be told from it.
        self.density = np.zeros(self.num_bands)
        #: The prior power P; the diagonal loading Λ; the fraction γ = 1 − ΛA of its own sound that
        #: x holds; and the power in x that noise and the other sources cause.
        tiles = np.zeros((4, *self.band.shape), dtype=np.float32)
        self.prior, self.loading, self.response, self.interference = tiles

    @property
    def free_gain(self) -> Floats:
        """G_ℓℓ = Σ_n a_n² of the direct sound alone, shape (frames, 1)."""
        return (self.operator.table.in_frames[:, 1] ** 2).sum(axis=1, keepdims=True)

    def gain(self) -> Floats:
        """Return G_ℓℓ = ‖h‖² = Σ_n a_n² |χ_n|² in each tile, with all echoes."""
        if not self.operator.has_excess:
            return self.free_gain
        squares, gains = self.operator.table.in_frames[:, 1, None] ** 2, []
        for first in range(0, len(squares), _FRAMES_AT_ONCE):
            some = slice(first, first + _FRAMES_AT_ONCE)
            count, _, mics = squares[some].shape
            excess = empty_lanes(count, mics, self.band.shape[1] // WIDTH)
            self.operator.fill_excess(some, excess)
            parts = squares[some] @ np.square(excess, out=excess).reshape(count, mics, -1)
            gains.append(parts.reshape(count, -1, 2, WIDTH).sum(axis=2).reshape(count, -1))
        return np.concatenate(gains)

    def focused(self, samples: Floats) -> Complexes:
        """Return the delay-and-sum beam Hᵀ p in each tile, for `samples` (mics, samples)."""
        return self.excerpt.analyse(self.operator.focus(samples))

    def energy(self) -> float:
        """Return Σ |x|² over all tiles, under the `window`."""
        return float((self.window * squared(self.spectra).sum(axis=1, keepdims=True)).sum())

    def in_bands(self, values: Floats) -> Floats:
        """Sum `values` over each band's tiles. Returns the shape (bands,)."""
        sums = np.add.reduceat(np.broadcast_to(values, self.band.shape).ravel(), self._runs)
        return np.bincount(self.band.ravel()[self._runs], sums, self.num_bands).astype(float)

    def learn_density(self, spectra: Complexes, response: Floats) -> None:
        """Set the density from an STFT that holds the fraction `response` of the signal."""
        heard = self.in_bands(response**2 * self.unit)
        self.density = self.in_bands(squared(spectra)) / np.maximum(heard, 1e-300)

    def absorption_loss(self) -> Floats:
        """Return e^(αR) in each tile: the factor by which the air has weakened the pressure."""
        rays, f = self.operator.rays, self.excerpt.frequencies
        if rays.point.absorption is None:
            return np.ones(len(f), dtype=np.float32)
        return np.exp(np.outer(rays.distance, rays.point.absorption(f)))

    def move(self, point: MovingPoints) -> None:
        """Move the source to a `point` nearby. The centre signal stays nearly right."""
        self.operator = source_operator(
            point, self.excerpt, self.operator.rays.frames, self.operator.rays.dipole_axis
        )
