"""A table of Q that grows on demand, as interpolants from Chebyshev nodes in log |k₂| and log f.

The real and the imaginary axis of k₂ are cut into fixed ranges, and the frequency into octaves. A
region of that plane doubles its nodes until the last Chebyshev coefficients are within the
tolerance, and is halved if that takes too many. So its values do not depend on what was asked for.

The regions hold p Q e^(+i k₂ (r + s)), where r is the direct path, the shift s centres the delays
of the other paths, and the polynomial p cancels resonances.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval

from acoular_loeve._base.progress import progress
from acoular_loeve._base.typing import Bools, Complexes, Floats, Ints
from acoular_loeve._maths.numerics import chebyshev
from acoular_loeve._maths.propagation.carrier_kernel import apply_carrier
from acoular_loeve._maths.propagation.field import free_q

from .rational import MAX_DEGREE, best_fit

#: Takes wavenumbers, frequencies (NaN if Q does not depend on them) and the largest wavenumber of
#: their region. Returns Q, shape (wavenumbers, frequencies, rows, mics).
QSolver = Callable[[Complexes, Floats, complex], Complexes]

#: The edges of the ranges in rad/m. They are wide in log k₂ where Q goes as log k₂. Above them,
#: imaginary ranges are an octave wide. Real ones have `_WIDTH`, so that each metre of detour adds
#: four radians of phase to a range, and the most nodes below serve tens of metres.
_WIDTH = 4.0
_SMALL_EDGES = 2.0 ** np.array([*range(-44, -3, 4), -2, 0, 1, 2])
#: The numbers of nodes in k₂ that a region tries, each of which includes the one before. The number
#: in f is small, since only an impedance depends on it.
_K_NODES, _F_NODES = (9, 17, 33, 65), 5
#: The shifts s that are tried, in radians of phase over a region, for each of its nodes. An
#: interpolant follows less than 2 radians for each node, so a larger shift could not help.
_SHIFTS = np.linspace(0, 1.75, 8)
#: At how many points between the nodes, next to its poles, an interpolant is checked.
_TRIALS = 3
#: How often a range or an octave is halved at most, so that a jump in Q is reported in finite time.
_MAX_DEPTH = 4
#: The nepers of evanescent decay that are taken out of the values. More would magnify the solver's
#: error where Q is below 3e-4 of its size anyway.
_REMOVED_DECAY = 8.0
#: Errors are relative to |Q_free| plus this, so that they are not judged where Q has died away.
_NEGLIGIBLE_Q = 1e-4


class Region(NamedTuple):
    """A range of |k₂| on one axis, and one of log₂ f."""

    evanescent: float
    low: float
    high: float
    f_low: float
    f_high: float
    #: How often the range of |k₂| has been halved.
    depth: float = 0

    def wavenumbers(self, x: Floats) -> Complexes:
        """Convert coordinates from −1 to 1 to k₂ in rad/m."""
        size = self.low * (self.high / self.low) ** ((x + 1) / 2)
        return size * (-1j if self.evanescent else 1 + 0j)

    def halves(self, in_f: bool, size: Floats, octave: Floats) -> Iterator[tuple["Region", Bools]]:
        """Yield the two halves in f or in k₂, each with the mask of the points in it.

        A point is given by its `size` |k₂| in rad/m and its `octave`, the binary logarithm of its
        frequency.
        """
        if in_f:
            cut = (self.f_low + self.f_high) / 2
            yield self._replace(f_low=cut), octave >= cut
            yield self._replace(f_high=cut), octave < cut
        else:
            cut = (self.low * self.high) ** 0.5
            yield self._replace(low=cut, depth=self.depth + 1), size >= cut
            yield self._replace(high=cut, depth=self.depth + 1), size < cut


@dataclass(frozen=True)
class Patch:
    """What is known of a region."""

    #: At the nodes, shape (wavenumbers, frequencies, rows, mics). Empty if the region is halved.
    values: Complexes
    #: The Chebyshev coefficients of p.
    denominator: Complexes
    #: s in metres.
    shift: float
    #: The estimated errors from the interpolation in k₂ and in f, relative to the free field.
    k_error: float
    f_error: float

    def at(self, x: Floats, y: Floats, pairs: Ints) -> Complexes:
        """Interpolate to coordinates of k₂ and f in [−1, 1], and divide by p; (len(x), pairs)."""
        count, f_count = self.values.shape[:2]
        weights = chebyshev.weights(x, count)[:, :, None] * chebyshev.weights(y, f_count)[:, None]
        values = self.values.reshape(count * f_count, -1).take(pairs, axis=1).view(np.float32)
        out = (weights.reshape(len(x), -1).astype(np.float32) @ values).view(np.complex64)
        if self.denominator[1:].any():
            out /= chebval(x, self.denominator).astype(np.complex64)[:, None]
        return out


class QTable:
    """Q between fixed rows and microphones, `distance` (rows, mics) apart."""

    def __init__(self, distance: Floats, dispersive: bool, tolerance: float) -> None:
        self.distance, self.dispersive, self.tolerance = distance, dispersive, tolerance
        self.patches: dict[Region, Patch] = {}

    def q(
        self, k2: Complexes, f: Floats, rows: Ints, mics: Ints, solver: QSolver
    ) -> tuple[Complexes, float]:
        """Look up Q, shape (len(k2), rows, mics), and its error. `solver` fills any gaps."""
        size = np.maximum(abs(k2), _SMALL_EDGES[0])
        octave = np.log2(np.maximum(abs(f), 1e-3)) if self.dispersive else np.zeros(len(k2))
        pairs = (rows[:, None] * self.distance.shape[1] + mics).ravel()
        out, error = np.empty((len(k2), pairs.size), dtype=np.complex64), 0.0
        for root, part in progress(_roots(k2.imag != 0, size, octave), "Tabulating"):
            for region, index in self._leaves(root, part, size, octave, solver):
                out[index] = self._interpolate(region, size[index], octave[index], pairs)
                error = max(error, self.patches[region].k_error, self.patches[region].f_error)
        return out.reshape(len(k2), len(rows), len(mics)), error

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Pack all that is known into arrays, which `update` takes."""
        patches = self.patches.items()
        return {
            "regions": np.array(
                [[*region, len(p.values), p.shift, p.k_error, p.f_error] for region, p in patches]
            ),
            "denominators": np.array([patch.denominator for _, patch in patches]),
            "values": np.concatenate([patch.values for _, patch in patches]),
        }

    def update(self, regions: Floats, denominators: Complexes, values: Complexes) -> None:
        """Add the result of another table's `to_arrays`."""
        start = 0
        for (*region, count, shift, k_error, f_error), p in zip(
            regions.tolist(), denominators, strict=True
        ):
            part = values[start : start + int(count)]
            self.patches[Region(*region)] = Patch(part, p, shift, k_error, f_error)
            start += int(count)

    def _leaves(
        self, region: Region, index: Ints, size: Floats, octave: Floats, solver: QSolver
    ) -> Iterator[tuple[Region, Ints]]:
        """Yield the patches' regions within a `region`, each with the `index` of its points.

        `size` and `octave` are as in `Region.halves`.

        A region is tabulated when it is first needed, and halved if its interpolant is too rough.
        """
        if region not in self.patches:
            self.patches[region] = self._tabulate(region, solver)
        patch = self.patches[region]
        if len(patch.values):
            yield region, index
            return
        for half, inside in region.halves(self._halve_f(region, patch), size[index], octave[index]):
            if inside.any():
                yield from self._leaves(half, index[inside], size, octave, solver)

    def _halve_f(self, region: Region, patch: Patch) -> bool:
        return patch.f_error > self.tolerance and region.f_high - region.f_low > 2.0**-_MAX_DEPTH

    def _path(self, region: Region) -> Floats:
        """Return the path in m whose phase or decay is taken out of Q, shape (rows, mics)."""
        return np.minimum(
            self.distance, _REMOVED_DECAY / region.high if region.evanescent else np.inf
        )

    def _tabulate(self, region: Region, solver: QSolver) -> Patch:
        """Sample Q in a region until an interpolant meets the tolerance, or give up on it."""
        f = np.full(1, np.nan)
        if self.dispersive:
            f = 2 ** np.interp(chebyshev.nodes(_F_NODES), [-1, 1], [region.f_low, region.f_high])
        top, path = region.wavenumbers(np.ones(1)), self._path(region)
        free = abs(free_q(top, self.distance)[0] * np.exp(1j * top * path)) + _NEGLIGIBLE_Q

        def sample(x: Floats) -> Complexes:
            k2 = region.wavenumbers(x)
            phase = np.exp(1j * k2[:, None, None, None] * path)
            return (solver(k2, f, complex(top[0])) * phase).astype(np.complex64)

        values = sample(chebyshev.nodes(_K_NODES[0]))
        for count in _K_NODES:
            if count > len(values):
                between = sample(chebyshev.nodes(count)[1::2])
                values = np.insert(values, range(1, len(values)), between, axis=0)
            patch = _fit(region, values, free + abs(values).min(axis=(0, 1)), self.tolerance)
            if patch.denominator[1:].any() and patch.k_error <= self.tolerance:
                patch = _tried_at_poles(region, patch, sample, free)
            if patch.k_error <= self.tolerance or self._halve_f(region, patch):
                break
        too_rough = patch.k_error > self.tolerance and region.depth < _MAX_DEPTH
        if too_rough or self._halve_f(region, patch):
            return replace(patch, values=values[:0].copy())
        return patch

    def _interpolate(self, region: Region, size: Floats, octave: Floats, pairs: Ints) -> Complexes:
        """Interpolate Q in a `region`, for some `pairs` of a row and a microphone; (points, pairs).

        `size` and `octave` are as in `Region.halves`.
        """
        patch, path = self.patches[region], self._path(region).ravel()[pairs]
        x = 2 * np.log(size / region.low) / np.log(region.high / region.low) - 1
        y = 2 * (octave - region.f_low) / (region.f_high - region.f_low) - 1
        out = patch.at(x, y, pairs)
        if region.evanescent:
            return out * np.exp(-np.outer(size, path))
        apply_carrier(size, path + patch.shift, out)
        return out


def _roots(evanescent: Bools, size: Floats, octave: Floats) -> list[tuple[Region, Ints]]:
    """Sort points into the fixed grid's regions, and list those with the costly ones first.

    `size` and `octave` are as in `Region.halves`, and `evanescent` marks the points whose k₂ is
    imaginary.
    """
    small = np.minimum(_SMALL_EDGES.searchsorted(size, "right"), len(_SMALL_EDGES) - 1)
    large = np.where(evanescent, 2 ** np.floor(np.log2(size)), size // _WIDTH * _WIDTH)
    is_small = size < _SMALL_EDGES[-1]
    low = np.where(is_small, _SMALL_EDGES[small - 1], large)
    high = np.where(is_small, _SMALL_EDGES[small], np.where(evanescent, 2 * low, low + _WIDTH))
    # Complex keys sort by k₂, the costly ones first, and then by the octave.
    keys = np.where(evanescent, 1 / (1 + 1 / low), -low) + 1j * np.floor(octave)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    table = np.column_stack([evanescent, low, high, keys.imag, keys.imag + 1])[first]
    return [(Region(*row), np.flatnonzero(group == i)) for i, row in enumerate(table.tolist())]


def _fit(region: Region, values: Complexes, scale: Floats, tolerance: float) -> Patch:
    """Find the patch that interpolates best, with errors relative to `scale` (rows, mics).

    `values` (nodes in k₂, nodes in f, rows, mics) is Q at the Chebyshev nodes of the `region`.
    `tolerance` is the relative error that is aimed at.
    """
    count, f_count = values.shape[:2]
    x, relative = chebyshev.nodes(count), values / scale.astype(np.float32)
    shifts = np.zeros(1) if region.evanescent else _SHIFTS * count / (region.high - region.low)
    carriers = np.exp(1j * np.outer(shifts, region.wavenumbers(x)))
    fit, f_error = best_fit(relative.reshape(count, -1), carriers, tolerance), 0.0
    if f_count > 1:
        f_error = float(chebyshev.error(relative, axis=1).max())
    factor = carriers[fit.carrier] * chebval(x, fit.denominator)
    numerator = (values * factor[:, None, None, None]).astype(np.complex64)
    denominator = np.pad(fit.denominator, (0, MAX_DEGREE + 1 - len(fit.denominator)))
    return Patch(numerator, denominator, float(shifts[fit.carrier]), fit.error, f_error)


def _tried_at_poles(
    region: Region, patch: Patch, sample: Callable[[Floats], Complexes], free: Floats
) -> Patch:
    """Give a patch the error that new samples show, since poles can also mimic a jump."""
    x = chebyshev.nodes(2 * len(patch.values) - 1)[1::2]
    x = x[np.argsort(np.abs(chebval(x, patch.denominator)))[:_TRIALS]]
    exact = sample(x)[:, 0].reshape(len(x), -1)
    exact = exact * np.exp(1j * patch.shift * region.wavenumbers(x))[:, None]
    miss = patch.at(x, np.full(len(x), -1.0), np.arange(free.size)) - exact
    error = float((np.abs(miss) / (free.ravel() + np.abs(exact))).max())
    return replace(patch, k_error=max(patch.k_error, error))
