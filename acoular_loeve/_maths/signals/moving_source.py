"""One source's signal as an STFT, with what is known of its power in each time-frequency tile."""

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.scene import window
from acoular_loeve._maths.numerics.phasors import squared

from .excerpt import Excerpt
from .operator_base import Operator, SourceOperator
from .operators import frames_of_pass, source_operator
from .rays import NO_AXIS
from .signal_fit import SourceSignal


class TiledSource(SourceSignal):
    """A source of any kind in a `Separation`. Arrays over tiles have the shape (its frames, bins).

    Its density is even within the bands between `edges` in Hz. `doppler` is f/f̃ in each frame,
    shape (frames, 1). With the default, this is a source at rest, whose density is that at the
    array.
    """

    def __init__(self, operator: Operator, edges: Floats, doppler: Floats | float = 1.0) -> None:
        super().__init__(operator)
        self.excerpt, frames = operator.table.excerpt, operator.table.frames
        self.frames = slice(frames.start, frames.stop)
        #: The weight of each frame in the source's energy, shape (frames, 1).
        self.window: Floats = np.ones((len(frames), 1))
        #: For each tile, the band of emitted frequency that it lies in.
        self.band = edges[1:-1].searchsorted(self.excerpt.frequencies / doppler * self.window)
        self.num_bands = len(edges) - 1
        #: Where the runs of tiles with one band begin.
        self._runs = np.flatnonzero(np.diff(self.band.ravel(), prepend=-1))
        #: E|x|² for a one-sided density of 1 Pa²/Hz.
        self.unit = self.window * (self.excerpt.rate * self.excerpt.hop / 2) / doppler

        self.spectra: Complexes = np.zeros(self.band.shape, dtype=np.complex64)
        #: The latest step, before its relaxation.
        self.step: Complexes = np.zeros_like(self.spectra)
        #: The density in each band, in Pa²/Hz, with what cannot be told from it.
        self.density = np.zeros(self.num_bands)
        #: P and Λ; the fraction γ = 1 − ΛA of its own sound that x holds; and the power in x that
        #: noise and the other sources cause.
        tiles = np.zeros((4, *self.band.shape), dtype=np.float32)
        self.prior, self.loading, self.response, self.interference = tiles

    @property
    def free_gain(self) -> Floats:
        """G_ℓℓ = Σ_n a_n² of the direct sound alone, shape (frames, 1)."""
        return (self.operator.table.in_frames[:, 1] ** 2).sum(axis=1, keepdims=True)

    def gain(self) -> Floats:
        """Return G_ℓℓ = ‖h‖² in each tile."""
        if not self.operator.has_excess:
            return self.free_gain
        bins, frames = np.arange(self.band.shape[1]), self.operator.table.frames
        return np.array([squared(self.steering(frame, bins)).sum(axis=1) for frame in frames])

    def focused(self, samples: Floats) -> Complexes:
        """Return Hᵀ p in each tile, for `samples` shaped like the excerpt's."""
        return self.excerpt.analyse(self.operator.focus(samples))

    def energy(self) -> float:
        """Return Σ |x|² under the `window`."""
        return float((self.window * squared(self.spectra).sum(axis=1, keepdims=True)).sum())

    def in_bands(self, values: Floats) -> Floats:
        """Sum `values` over each band's tiles. Returns the shape (bands,)."""
        sums = np.add.reduceat(np.broadcast_to(values, self.band.shape).ravel(), self._runs)
        return np.bincount(self.band.ravel()[self._runs], sums, self.num_bands).astype(float)

    def steering(self, frame: int, bins: Ints) -> Complexes:
        """Return the steering vector h in one of the excerpt's frames, shape (bins, mics)."""
        return self.operator.steering(frame - self.frames.start, bins)

    def learn_density(self, spectra: Complexes, response: Floats) -> None:
        """Set the density from an estimate that holds the fraction `response` of the signal."""
        heard = self.in_bands(response**2 * self.unit)
        self.density = self.in_bands(squared(spectra)) / np.maximum(heard, 1e-300)


class MovingSource(TiledSource):
    """A point on the vehicle, during its pass. Its density is that at the reference distance."""

    operator: SourceOperator

    def __init__(
        self, point: MovingPoints, excerpt: Excerpt, edges: Floats, dipole_axis: Floats = NO_AXIS
    ) -> None:
        frames = frames_of_pass(point, excerpt)
        first = min(frames.start, excerpt.num_frames - 1)
        operator = source_operator(
            point, excerpt, range(first, max(frames.stop, first + 1)), dipole_axis
        )
        rays, doppler = operator.rays, operator.rays.doppler[:, None]
        super().__init__(operator, edges, doppler)
        spreading = rays.amplitude[:, None] * point.ref_distance
        self.unit = self.unit * spreading**2 / self.absorption_loss() ** 2
        #: The frames' shares in a level, as the beamformer's: (w(θ) v(t)/R²)² dτ; (frames, 1).
        taper = (excerpt.tapers(excerpt.time(np.array(rays.frames))) ** 2).mean(axis=0)
        self.weight = (rays.weight(rays.emitted) ** 2 * taper)[:, None] * doppler
        #: The window w(θ) v²(t) alone, for sums in which the signal brings its own 1/R².
        self.window = (window(rays.sine, point.sin_max_angle) * taper)[:, None]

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
