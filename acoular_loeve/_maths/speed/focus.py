"""Delay-and-sum beams on a focus that moves from frame to frame, and the fit of its path.

Each microphone's frame j is cut out where the sound that a source emits at τ_j arrives, which gives
the whitened spectra a_jn(f). A nearby position changes the travel times by δ_jn, and has the power

    B_j(f) = |Σ_n a_jn(f) e^(2πif δ_jn)|² − Σ_n |a_jn(f)|²

`maximise` finds the path with the greatest weighted sum P of these. Since δ vanishes at the
optimum, neither tones between bins nor a steep spectrum bias it. `stft.beams.FixedBeams` cannot
serve here: its points and their steering vectors are the same in all frames.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.numerics.simd import WIDTH, empty_lanes, from_lanes, padded, to_lanes
from acoular_loeve._maths.stft.whitening import whiten

from .frames import Trackside
from .moments_kernel import moments

#: A frame or a bin is lifted to the level of the others only down to this fraction of their mean.
#: Without it, quiet ones add so much noise that a faint vehicle at a pair is missed.
QUIET = 0.1
#: The fit stops at this slope of P, which is about 1 at its peak, or after this many steps. No step
#: is longer than this many half beam widths, or it could land on a side lobe.
_FLAT, _MOST_STEPS, _LONGEST_STEP = 1e-4, 12, 4.0

#: From a fit's parameters to the focus in each frame (frames, 3), and to the derivatives of its
#: first two or all three coordinates by the parameters, shape (frames, axes, parameters).
PathModel = Callable[[Floats], tuple[Floats, Floats]]


class BeamShape(NamedTuple):
    """B around the focus of each frame j, at each frequency f. Lengths are in metres."""

    #: Shape (j, f).
    power: Floats
    #: The derivatives by the position, shapes (j, axes, f) and (j, axes, axes, f).
    slope: Floats
    curvature: Floats
    #: The power beyond that of a point source with the same curvature along x, shape (j, f).
    blur: Floats

    def weighted(self, weights: Floats) -> tuple[Floats, Floats]:
        """Sum the slope and the curvature over the frequencies, with `weights` (j, f)."""
        return (
            np.einsum("jf,jaf->ja", weights, self.slope),
            np.einsum("jf,jabf->jab", weights, self.curvature),
        )


class MovingFocus:
    """Whitened frames of `length` samples, centred on the times `arrivals` (frames, mics)."""

    def __init__(self, side: Trackside, arrivals: Floats, length: int) -> None:
        starts = np.rint(arrivals * side.sample_freq - length / 2).astype(int)
        starts = starts.clip(0, len(side.samples) - length)
        spectra, own = whiten(side.spectra(starts, length))
        #: The frequencies in Hz, and Σ_n |a_jn|² (frames, frequencies).
        self.freqs, self.own = side.frequencies(length).astype(np.float32), own
        level = own.mean(axis=1, keepdims=True)
        #: Weights (frames, 1) with which a loud frame counts no more than a quiet one.
        self.evenness = 1 / (level + QUIET * level.mean() + 1e-9)
        self._side, self._cut = side, starts / side.sample_freq
        self._spectra = to_lanes(padded(spectra).reshape(*starts.shape, -1, WIDTH))
        self._latest: tuple[tuple[int, bytes], BeamShape] | None = None

    def power(self, travel: Floats) -> Floats:
        """Compute B (frames, frequencies) for a focus with these travel times (frames, mics)."""
        return squared(self._moments(travel, np.ones_like(travel[:, None]))[:, 0]) - self.own

    def shape(self, places: Floats, axes: int) -> BeamShape:
        """Compute B at `places` (frames, 3), with its derivatives along the first `axes`."""
        key = axes, places.tobytes()  # a fit asks twice for its start and for its end
        if self._latest is None or self._latest[0] != key:
            self._latest = key, self._shape(places, axes)
        return self._latest[1]

    def _shape(self, places: Floats, axes: int) -> BeamShape:
        """Compute B and its derivatives along some `axes`, at the foci `places` (frames, 3)."""
        travel, slopes = self._side.gradients(places)
        g = slopes[..., :axes].transpose(0, 2, 1).astype(np.float32)
        g -= g.mean(axis=2, keepdims=True)
        omega, (a, b) = 2 * np.pi * self.freqs, np.triu_indices(axes)
        factors = np.concatenate([np.ones_like(g[:, :1]), g, g[:, a] * g[:, b]], axis=1)
        beam, first, second = np.split(self._moments(travel, factors), [1, 1 + axes], axis=1)
        bends = 2 * omega**2 * (first[:, a].conj() * first[:, b] - beam.conj() * second).real
        curvature = np.empty((len(g), axes, axes, len(omega)))
        curvature[:, a, b] = curvature[:, b, a] = bends
        power = squared(beam[:, 0]) - self.own
        of_a_point = 2 * np.outer(g[:, 0].var(axis=1, ddof=1), omega**2)
        slope = -2 * omega * (beam.conj() * first).imag
        return BeamShape(power, slope, curvature, power + bends[:, 0] / of_a_point)

    def _moments(self, travel: Floats, factors: Floats) -> Complexes:
        """Sum the aligned spectra with `factors` (frames, i, mics); shape (frames, i, bins)."""
        delays, bins = travel - self._cut, padded(self.freqs)
        delays = (delays - delays.mean(axis=1, keepdims=True)).astype(np.float32)
        factors = np.ascontiguousarray(factors, dtype=np.float32)
        lanes = empty_lanes(*factors.shape[:2], self._spectra.shape[2])
        in_slices(
            lambda j: moments(self._spectra[j], bins, delays[j], factors[j], lanes[j]),
            len(lanes),
            self._spectra.size / WIDTH,
        )
        return from_lanes(lanes).reshape(*factors.shape[:2], -1)[..., : len(self.freqs)]


def by_parameters(chain: Floats, slope: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """Sum the frames' `BeamShape.weighted` to P's gradient and Hessian in a `PathModel`'s terms.

    `chain` (frames, axes, parameters) has the focus's derivatives by the parameters. `slope` has
    the shape (frames, axes), and `curvature` (frames, axes, axes).
    """
    flat = chain.reshape(-1, chain.shape[2])
    return slope.ravel() @ flat, flat.T @ (curvature @ chain).reshape(flat.shape)


def maximise(
    focus: MovingFocus, weights: Floats, model: PathModel, mean: Floats, precision: Floats
) -> Floats:
    """Find the parameters p that maximise P − (p − mean)ᵀ precision (p − mean)/2, starting at 0.

    A unit of p should move the focus by about half a beam width, and the `weights` (frames,
    frequencies) should make P about 1.
    """

    @lru_cache(maxsize=2)
    def cost(*parameters: float) -> tuple[float, Floats, Floats]:
        p = np.array(parameters)
        places, chain = model(p)
        shape, pull = focus.shape(places, chain.shape[1]), precision @ (p - mean)
        gradient, hessian = by_parameters(chain, *shape.weighted(weights))
        power = (weights * shape.power).sum(dtype=float)
        return pull @ (p - mean) / 2 - power, pull - gradient, precision - hessian

    return optimize.minimize(
        lambda p: cost(*p)[0],
        np.zeros(len(mean)),
        jac=lambda p: cost(*p)[1],
        hess=lambda p: cost(*p)[2],
        method="trust-exact",
        options={"gtol": _FLAT, "maxiter": _MOST_STEPS, "max_trust_radius": _LONGEST_STEP},
    ).x
