"""The last step of a search: the sources' narrow-band spectra, their errors and their tones.

The spectra are those of the separated signals. Each band of them is brought to the level that the
fit of kinds of source gives.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Floats
from acoular_loeve._maths.covariance.fit import SourceModel
from acoular_loeve._maths.covariance.kinds import Source
from acoular_loeve._maths.covariance.levels import fit_densities
from acoular_loeve._maths.covariance.region import SearchRegion
from acoular_loeve._maths.covariance.snapshots import Block, Sampling, band_edges
from acoular_loeve._maths.covariance.tones import find_tones
from acoular_loeve._maths.covariance.verdict import judge_sums
from acoular_loeve._maths.signals.emission import line_spectrum

from .inventory import Inventory
from .rounds import PeakRounds

#: The tiles that give the levels. More would cost time in proportion, and the errors of the model
#: would still set the limit.
_SAMPLING = Sampling(frames=20, bins=32)
#: The spectra are kept in lines of at most this width in Hz, so that a tone at the edge of a low
#: band counts on its own side.
_NARROW = 2.0


def with_levels(
    empty: Inventory,
    arrays: Sequence[PeakRounds],
    region: SearchRegion,
    sources: Sequence[Source],
    errors: Floats,
    r_diag: bool,
) -> Inventory:
    """Fit the levels of some `sources`, and add those to an `empty` inventory.

    The `arrays` have adopted the sources, and `errors` is the covariance of their positions from
    `final_positions`. Without `r_diag`, the levels include the noise in each source's beam.
    """
    found = _with_separated_spectra(empty, arrays, sources)
    # A narrow range of angles gets as many frames as a whole pass, as far as they overlap by half.
    frames = round(_SAMPLING.frames * region.scene.sin_max_angle / region.scene.level_angles[1])
    # A source that is not resolved gets its fitted density. From the whole pass, that would give a
    # receding fan the sound of its approach.
    sampling = _SAMPLING._replace(frames=frames, at_level_angles=region.scene.sines is not None)
    blocks = [block for each in arrays for block in each.blocks(sources, sampling)]
    width, durations = found.narrow_width, [arrays[0].duration(s.centre) for s in sources]

    def tones_of(spectra: Floats) -> list[Floats]:
        own = (spectra[found.owner == i].sum(axis=0) for i in range(len(sources)))
        return [find_tones(each, width, t) for each, t in zip(own, durations, strict=True)]

    edges = band_edges(blocks, arrays[0].highest)
    edges = _with_tones(edges, np.vstack(tones_of(found.spectra)), blocks)
    densities = fit_densities(blocks, region, SourceModel.of(sources, edges), errors, not r_diag)

    axes = region.axes
    firsts = len(axes) * np.cumsum([0, *(len(source.levers) for source in sources[:-1])])
    centres = [errors[i : i + len(axes), i : i + len(axes)] for i in firsts]
    found = replace(
        found,
        position_errors=axes.T @ np.array(centres) @ axes,
        spectra=_scaled(found.spectra, width, edges, densities.fitted, densities.separated),
        edges=edges,
        covariance=densities.covariance,
        draws=densities.draws,
        ceiling=densities.ceiling,
        durations=densities.signals * np.array(durations)[:, None],
    )
    return replace(found, tones=_own_tones(found, tones_of(found.spectra)))


def with_bounds(empty: Inventory, array: PeakRounds, sources: Sequence[Source]) -> Inventory:
    """Add the `sources` of a crowded search to an `empty` inventory, with upper bounds alone.

    A point may stand for a piece of a rail or of a wheel, so its position has no interval. What is
    there has at most the sound in its beam, and all that the residual holds while it passes.
    """
    found = _with_separated_spectra(empty, [array], sources)
    most = (found.owner == np.arange(len(sources))[:, None]) @ array.greatest_densities()
    count, bands = most.shape
    return replace(
        found,
        is_crowded=True,
        position_errors=np.full((count, 3, 3), np.nan),
        edges=array.fit.separations[0].edges,
        covariance=np.zeros((bands, count, count)),
        # With such an error no power is a value, and the ceiling sets its bound.
        draws=np.array([[most], [0 * most]]),
        ceiling=most,
        durations=np.outer([array.duration(source.centre) for source in sources], np.ones(bands)),
    )


def _with_separated_spectra(
    empty: Inventory, arrays: Sequence[PeakRounds], sources: Sequence[Source]
) -> Inventory:
    """Add some `sources` with the spectra of their separated signals, but without their errors."""
    per_line = 2 * int(np.ceil((empty.narrow_width / _NARROW - 1) / 2)) + 1
    width, count = empty.narrow_width / per_line, len(empty.depth) * per_line - per_line // 2
    owner = np.repeat(np.arange(len(sources)), [len(source.nodes) for source in sources])

    def spectrum(point: int) -> Floats:
        signals = [each.sources[point] for array in arrays for each in array.fit.separations]
        energies, windows = zip(*(line_spectrum(s, width, count) for s in signals), strict=True)
        return np.sum(energies, axis=0) / max(sum(windows), 1e-300)

    spectra = np.array(parallel_map(spectrum, range(len(owner))))
    spectra[:, : per_line // 2 + 1] = 0
    return replace(
        empty,
        places=np.vstack([source.nodes for source in sources]),
        owner=owner,
        dipole_axes=np.array([source.dipole_axis for source in sources])[owner],
        spans=np.array([source.span for source in sources]),
        spectra=spectra,
        narrow_width=width,
    )


def _with_tones(edges: Floats, tones: Floats, blocks: Sequence[Block]) -> Floats:
    """Add edges around the `tones` of `find_tones`, so that the fit tells whose each one is."""
    lowest = np.array([block.lowest for block in blocks])
    for centre, _, _, low, high in tones[np.argsort(-tones[:, 2])]:
        block = blocks[int(np.where(lowest <= centre, lowest, 0).argmax())]
        least = 2 * max(block.bin_width, float(np.ptp(block.freqs[0]) / block.freqs.shape[1]))
        for edge in (low - least, high + least):
            if np.abs(edges - edge).min() >= least and 0 < edge < edges[-1]:
                edges = np.sort(np.append(edges, edge))
    return edges


def _own_tones(inventory: Inventory, tones: Sequence[Floats]) -> Floats:
    """Keep those of each source's `tones` in whose band it has a value, as `Inventory.tones`."""
    bands = np.column_stack([inventory.edges[:-1], inventory.edges[1:]])
    members = inventory.owner == np.arange(len(tones))[:, None]
    verdict = judge_sums(inventory.band_powers(members, bands, inventory.point_powers(bands)))
    rows = [
        [number, *tone[:3]]
        for number, own in enumerate(tones)
        for tone in own
        if not verdict.is_bound[number, inventory.edges[1:-1].searchsorted(tone[0])]
    ]
    return np.reshape(rows, (-1, 4))


def _scaled(
    spectra: Floats, width: float, edges: Floats, fitted: Floats, separated: Floats
) -> Floats:
    """Bring the separated signals' `spectra` (points, lines) to the fitted level in each band.

    The tiles are a sample of the pass, with coarse bins, and the spectra are exact. So as far as a
    separated signal is the source's own, only the ratio of `fitted` to `separated` density is taken
    from the tiles, each of the shape (points, bands). Otherwise the fitted density is.
    """
    band = edges[1:-1].searchsorted(np.arange(spectra.shape[1]) * width)
    inside = band == np.arange(len(edges) - 1)[:, None]
    exact = spectra @ inside.T / np.maximum(inside.sum(axis=1) * width, width)
    exact, fitted, separated = (np.maximum(each, 1e-100) for each in (exact, fitted, separated))
    own = np.minimum(fitted / separated, separated / fitted)
    factor = np.where(exact > 1e-100, fitted / exact * (exact / separated) ** own, 0)
    return spectra * factor[:, band]
