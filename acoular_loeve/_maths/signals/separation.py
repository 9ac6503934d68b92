"""The signals of several moving sources at known positions, from the microphones' signals.

The centre signals x minimise ‖p − H x‖²/σ² + Σ_ℓ ‖x_ℓ‖²/P_ℓ. This is a Wiener filter: it is the
least-squares fit where the array tells the sources apart, and shares the sound out by their power
where it cannot. σ² is the power of the residual r = p − H x, and P_ℓ that of a source.

In a short frame, H is nearly a steering vector h_ℓ for each source and frequency bin. So one step

    x ← x + A (Hᵀ r − Λ x),    A = (G + Λ)⁻¹,    G_ℓm = h_ℓᴴ h_m,    Λ_ℓ = σ²/P_ℓ

nearly solves the problem, however close the sources are. r comes from the exact H, so a few steps
remove the error of the frames. A tile is one bin of one STFT frame.

1. `candidate` starts a source from its delay-and-sum beam on the residual.
2. `step` takes P from each source's density in bands, solves the equations above in every tile,
   and updates the densities, the residual and σ².
3. `settle` repeats that until the levels stay.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.numerics.phasors import squared

from .excerpt import Excerpt
from .moving_source import MovingSource
from .normal_equations import NormalEquations
from .rays import NO_AXIS
from .signal_fit import SignalFit

#: The least diagonal loading Λ as a fraction of G_ℓℓ. Frames give G no more exactly than that.
LEAST_LOADING = 1e-3
#: σ² is the mean over this many frames and bins, which with 16 microphones scatters by 10 %.
_SMOOTHING = (3, 3)
#: The signals have settled when a step lowers σ² by less than this fraction, in the geometric mean.
_SETTLED, _MOST_STEPS = 0.02, 10
#: A level stays if a step changes it by less than this fraction. The next changes it far less.
_STAYS = 0.1
#: The residual along a source's h counts as noise up to this many times σ², which chance seldom
#: exceeds. More is a tone or a bang that the filter has held back. The frames give the rest of the
#: residual no more exactly than to the second number's fraction of the whole.
_MOST_ALONG, _LEAST_REST = 3.0, 0.05
#: A source's density counts as at least this fraction of the noise in its beam. With less, its
#: signal would hold only what leaks in from other bands, and no level could be told from that.
_LEAST_DENSITY = 0.05
#: Two steps follow the same mode of the error if their correlation exceeds this in size.
_SAME_MODE = 0.5
#: σ² counts as at least this fraction of the loudest tile's power, where rounding sets in.
_ROUNDING = 1e-12


class Separation(SignalFit[MovingSource]):
    """The Wiener estimate of the signals of the moving `sources` in one excerpt."""

    def __init__(self, excerpt: Excerpt, edges: Floats) -> None:
        super().__init__(excerpt)
        #: The edges in Hz of the bands of emitted frequency. A density is constant within each.
        self.edges = edges
        power = excerpt.power(self.residual)
        self._least_noise = max(_ROUNDING * float(power.max()), 1e-30)
        #: σ² in each tile, shape (frames, bins).
        self.noise = self._smoothed(power)
        self._relaxation = np.ones(len(excerpt.frequencies), dtype=np.float32)
        self._equations: NormalEquations | None = None

    def candidate(self, point: MovingPoints, dipole_axis: Floats = NO_AXIS) -> MovingSource:
        """Start a source at a scene's one point, from its beam on the residual.

        It joins the fit only once the caller adds it to `sources`.
        """
        source = MovingSource(point, self.excerpt, self.edges, dipole_axis)
        gain = source.gain()
        loaded = gain + LEAST_LOADING * source.free_gain
        source.spectra[:] = source.focused(self.residual) / loaded
        source.response[:] = gain / loaded
        source.interference[:] = self.noise[source.frames] * gain / loaded**2
        source.learn_density(source.spectra, source.response)
        return source

    def settle(self) -> None:
        """Take steps until the levels stay and the residual no longer falls.

        Warns if the levels still change at the last step. The residual alone may go on falling in
        a record without noise, which changes no result.
        """
        for _ in range(_MOST_STEPS):
            before, stayed = self.noise, self.step()
            if stayed and np.log(before / self.noise).mean() < _SETTLED:
                return
        if not stayed:
            warn(
                f"The sources' signals were still changing after {_MOST_STEPS} steps of their "
                "fit, so their levels may be off. Sources may be too close to be told apart, or "
                "the motion or the propagation model may be wrong. Check those, or separate fewer "
                "sources."
            )

    def step(self) -> bool:
        """Improve all signals, and update the residual. Returns whether their levels stayed."""
        stayed = self._improve() if self.sources else True
        self.update_residual()
        self.noise = self._measured_noise()
        return stayed

    def _in_order(self) -> list[MovingSource]:
        return sorted(self.sources, key=lambda source: source.frames.start)

    def _improve(self) -> bool:
        """Take one step x ← x + A (Hᵀ r − Λ x). Returns whether all energies stayed."""
        sources = self._in_order()
        if self._equations is None or self._equations.sources != sources:
            self._equations = NormalEquations(sources)
        equations = self._equations
        parallel_map(lambda i: equations.take(i, self._gradient(sources[i])), range(len(sources)))
        equations.solve()

        def read_solution(i: int) -> Floats:
            """Store a source's results. Returns its products for `_adapt_relaxation`, (3, bins)."""
            source = sources[i]
            source.response[:] = equations.response(i)
            noise = equations.noise_gain(i) * self.noise[source.frames]
            source.interference[:] = equations.leak(i) + noise
            old, source.step = source.step, equations.step(i)
            pairs = (old, source.step), (old, old), (source.step, source.step)
            return np.array([(a.conj() * b).real.sum(axis=0) for a, b in pairs])

        def advance(source: MovingSource) -> bool:
            before, change = source.energy(), source.step * self._relaxation
            source.signal += self.excerpt.synthesise(change)
            source.spectra += change
            source.learn_density(source.spectra, source.response)
            return abs(source.energy() - before) <= _STAYS * before

        self._adapt_relaxation(parallel_map(read_solution, range(len(sources))))
        return all(parallel_map(advance, sources))

    def _gradient(self, source: MovingSource) -> Complexes:
        """Renew P and Λ, and return Hᵀ r − Λ x in each tile."""
        gain, noise = source.free_gain, self.noise[source.frames]
        in_beam = source.in_bands(source.window / gain * noise)
        in_beam /= np.maximum(source.in_bands(source.window * source.unit), 1e-300)
        source.density = np.maximum(source.density, _LEAST_DENSITY * in_beam)
        source.prior[:] = prior = np.maximum(source.density.take(source.band) * source.unit, 1e-300)
        least = LEAST_LOADING * gain
        source.loading[:] = np.minimum(noise / prior, least * 1e9) + least
        source.spectra[:] = self.excerpt.analyse(source.signal)
        return source.focused(self.residual) - source.loading * source.spectra

    def _adapt_relaxation(self, products: Sequence[Floats]) -> None:
        """Shorten the steps in bins where they overshoot (Aitken's method).

        They do where G is too small, as when an interference changes H within a tile. If a step is
        c times the one before, the factor 1/(1 − c) ends that mode of the error. `products` are
        each source's of the old step with the new, and of each with itself.
        """
        cross, old, new = np.sum(products, axis=0, dtype=float) + 1e-300
        c = np.where(cross**2 > _SAME_MODE**2 * old * new, cross / old, 0)
        self._relaxation[:] = np.clip(self._relaxation / (1 - c.clip(-4, 0.5)), 0.01, 1)

    def _measured_noise(self) -> Floats:
        """Estimate σ² in each tile, allowing for the degrees of freedom that the fit has taken."""
        fitted, along = np.zeros((2, *self.noise.shape), dtype=np.float32)
        mics = len(self.residual)
        for source in self.sources:
            fitted[source.frames] += source.response
            # At the solution, hᴴr = Λx.
            along_steering = squared(source.loading * source.spectra) / (mics * source.free_gain)
            np.maximum(along[source.frames], along_steering, out=along[source.frames])
        left = np.maximum(1 - fitted / mics, 1 / mics)
        whole = self._smoothed(self.excerpt.power(self.residual) / left)
        rest = np.maximum(whole - self._smoothed(along / left), _LEAST_REST * whole)
        return np.minimum(whole, rest * (1 + _MOST_ALONG / max(mics - 1, 1)))

    def _smoothed(self, power: Floats) -> Floats:
        """Average a power (frames, bins) over neighbouring tiles, with a floor for rounding."""
        mean = ndimage.convolve(power, np.full(_SMOOTHING, 1 / np.prod(_SMOOTHING)), mode="nearest")
        return np.maximum(mean, self._least_noise)


def band_edges(excerpt: Excerpt, highest: float) -> Floats:
    """Return the edges in Hz of third octaves up to `highest`, joined to hold two bins each."""
    least = 2 * excerpt.frequencies[1]
    return joined_thirds(highest, least, least)


def joined_thirds(highest: float, least_width: float, least_edge: float) -> Floats:
    """Return the edges of third octaves from 0 to `highest`, shape (bands + 1,); all in Hz.

    Bands are joined to be `least_width` wide, and the first ends at `least_edge` or above.
    """
    edges = [highest]
    for edge in 1000 * 2 ** ((np.arange(np.floor(3 * np.log2(highest / 1000)), -30, -1) - 0.5) / 3):
        if edges[-1] - edge >= least_width and edge >= least_edge:
            edges.append(edge)
    return np.array([0.0, *edges[::-1]])
