"""The sources' spectra, and how far they can be trusted.

The Wiener filter leaves a source's estimate a little too weak, and lets some noise and some of the
other sources through. With its resolution matrix R, the mean density in a band is

    E_ℓ = Σ_m C_ℓm S_m + n_ℓ,    C_ℓm = mean of |R_ℓm|² over the pass and the band

This is solved for S ≥ 0, without the equations of silent sources. Where the array tells the sources
apart, C is the unit matrix. Where it does not, C is nearly singular, and the scatter of S says so.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.signals.emission import line_spectrum
from acoular_loeve._maths.signals.normal_equations import NormalEquations
from acoular_loeve._maths.signals.separation import Separation

from .fit import Fit, PointSource

#: A level counts as measured if it exceeds this many standard deviations of a silent source's.
_SIGMAS = 2.0
#: C is known to this fraction of its greatest singular value.
_ACCURACY = 1e-3


class Statistics(NamedTuple):
    """What the search knows of the points' estimates, shape (points, bands)."""

    #: The time-bandwidth product, and the fraction that may be a louder source's ghost.
    product: Floats
    ghost: Floats
    #: The relative scatter of the residual's map, shape (bands,).
    clutter: Floats


class Levels(NamedTuple):
    """The fields of `Inventory` that have these names."""

    power: Floats
    limit: Floats
    deviation: Floats
    ceiling: Floats


def fit_levels(
    fit: Fit, owner: Ints, spacing: float, num_lines: int, statistics: Statistics, r_diag: bool
) -> Levels:
    """The levels in the first `num_lines` lines. With `r_diag`, the noise n is taken off."""
    if not fit.sources:
        return Levels(*np.zeros((4, 0, num_lines)))

    def spectrum(source: PointSource) -> Floats:
        energies, windows = zip(
            *(line_spectrum(p, spacing, num_lines) for p in source.parts), strict=True
        )
        return np.sum(energies, axis=0) / max(sum(windows), 1e-300)

    measured = np.array(parallel_map(spectrum, fit.sources))
    measured[:, 0] = 0
    sums = [_coupling(separation) for separation in fit.separations]
    coupling, noise, weight = (np.sum(each, axis=0) for each in zip(*sums, strict=True))
    weight = np.maximum(weight, 1e-300)
    coupling, noise = coupling / weight[:, :, None], noise / weight

    member = owner == np.unique(owner)[:, None]
    out = Levels(np.zeros(measured.shape), *np.zeros((3, len(member), num_lines)))
    band_of_line = fit.separations[0].edges[1:-1].searchsorted(np.arange(num_lines) * spacing)
    for band in np.unique(band_of_line[1:]):
        lines = np.flatnonzero(band_of_line == band)
        total = measured[:, lines].sum(axis=1)
        if not len(heard := np.flatnonzero((total > 0) & (coupling[band].diagonal() > 0))):
            continue
        # Each equation scatters in proportion to its left side, so both sides are divided by that.
        matrix, total = coupling[band][np.ix_(heard, heard)], total[heard]
        ceiling = total / matrix.diagonal()
        matrix = matrix * ceiling / total[:, None]
        n = noise[band, heard] * len(lines) * spacing / total
        share = solve_for_heard(matrix, 1 - n if r_diag else np.ones(len(n)))

        foreign = matrix @ share - share + n
        product = np.maximum(statistics.product[heard, band], 1)
        misfit = np.maximum(statistics.clutter[band] ** 2 - 1 / product, 0)
        silent = foreign**2 / product + n**2 * misfit
        # The errors of an extended source's points largely cancel in their sum.
        sums = member[:, heard] * ceiling
        gains = (sums @ np.linalg.pinv(matrix, _ACCURACY)) ** 2
        ghosts = sums**2 @ (share * statistics.ghost[heard, band]) ** 2
        limit = _SIGMAS * np.sqrt(gains @ silent + ghosts)
        deviation = np.sqrt(gains @ (silent + 2 * foreign * share / product))

        shape = measured[np.ix_(heard, lines)] / total[:, None]
        out.power[np.ix_(heard, lines)] = (share * ceiling)[:, None] * shape
        out.ceiling[:, lines] = sums @ shape
        out.limit[:, lines] = limit[:, None] / len(lines)
        out.deviation[:, lines] = deviation[:, None] / len(lines)
    return out


def solve_for_heard(matrix: Floats, measured: Floats) -> Floats:
    """S ≥ 0 with ``matrix @ S = measured``, but for silent sources, which may measure less.

    A nearly silent source's estimate is often weaker than the leak and the noise that C and n
    predict in it. As an equation, it would pull down the loud source that leaks.
    """
    share, kept = np.zeros(len(measured)), np.arange(len(measured))
    while len(kept):
        own = matrix[np.ix_(kept, kept)]
        share[kept] = optimize.nnls(own, measured[kept], maxiter=30 * len(kept))[0]
        if not (is_silent := (share[kept] == 0) & (own @ share[kept] > measured[kept])).any():
            break
        kept = kept[~is_silent]
    return share


def _coupling(separation: Separation) -> tuple[Floats, Floats, Floats]:
    """The weighted sums behind C (bands, sources, sources) and n, and the weights' sum."""
    sources, bands = separation.sources, len(separation.edges) - 1
    f, total = separation.excerpt.frequencies, np.zeros((bands, len(sources), len(sources) + 2))
    equations = NormalEquations.of(sources)
    numbers = np.arange(bands)[:, None]

    def in_frame(frame: int) -> tuple[Ints, Ints, Floats] | None:
        members = equations.heard_in(frame)
        heard = [(sources[i], frame - sources[i].frames.start) for i in members]
        weight = np.array([source.weight[row, 0] for source, row in heard])
        if not len(seen := np.flatnonzero(weight)):
            return None
        unit, resolution = np.array([s.unit[row] for s, row in heard]), equations.resolution(frame)
        gains = np.array([equations.noise_gain(members[k])[heard[k][1]] for k in seen])
        band = np.array([s.band[row] for s, row in heard])[seen, None]
        doppler = np.array([s.operator.rays.doppler[row] for s, row in heard])[seen, None, None]
        # Shapes (seen, bands, bins) and (seen, heard + 2, bins).
        member = (band == numbers) & (f <= separation.edges[-1] * doppler)
        own = np.stack([gains * separation.noise[frame], unit[seen]], axis=1)
        values = np.concatenate([resolution[seen] * unit, own], axis=1)
        sums = member * (weight[seen, None] / unit[seen])[:, None] @ values.swapaxes(1, 2)
        return members[seen], members, sums.swapaxes(0, 1)

    for seen, members, sums in filter(None, parallel_map(in_frame, range(len(separation.noise)))):
        total[np.ix_(np.arange(bands), seen, np.append(members, [-2, -1]))] += sums
    return total[:, :, :-2], total[:, :, -2], total[:, :, -1]
