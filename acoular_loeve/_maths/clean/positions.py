"""Gauss–Newton steps for the sources' positions, from all bands together.

With D = ∂h/∂position, the weighted squared residual Σ w ‖r‖²/σ² has the slope −2g and the
curvature 2C:

    g_ℓ = Σ w Re(conj x_ℓ · D_ℓᴴ r)/σ²,    C_ℓm = Σ w Re(conj x_ℓ x_m · D_ℓᴴ P D_m)/σ²

P = I − H A Hᴴ takes out what the signals would absorb (variable projection). Without it, and
without the terms ℓ ≠ m, two close sources would creep apart over hundreds of steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Bools, Complexes, Floats, Ints
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.signals.moving_source import MovingSource
from acoular_loeve._maths.signals.operators import Slopes
from acoular_loeve._maths.signals.separation import Separation

#: C varies slowly, and is taken at this many frames of a pass and this many bins.
_FRAMES, _BINS = 5, 10
#: The longest step, as the rms change of phase across the array: 0.3 Rayleigh distances.
_LONGEST_STEP = 0.6
#: A step pays if it changes the source's sound by half the noise in its signal, or by
#: −20 dB of the signal. It does not below −50 dB, the operator's own error, or within chance.
_OVER_NOISE, _OVER_SIGNAL, _LEAST_OVER_SIGNAL, _CHANCE = 0.5, 1e-2, 1e-5, 10.0
#: The least damping, as a fraction of the curvature that a source would have alone.
_DAMPING = 1e-4


@dataclass(frozen=True)
class Steps:
    """Changes of some sources' positions."""

    #: Along each axis in units of the probes' distance, shape (sources, axes).
    offsets: Floats
    #: Which steps are worth taking.
    pay: Bools


@dataclass(frozen=True)
class _Probed:
    """A source in one excerpt, during the frames within the beamformer's window."""

    source: MovingSource
    frames: range
    slopes: Slopes
    #: x √(w/σ²), without the share of it that is noise.
    weighted: Complexes
    slope: Floats


def position_steps(
    parts: Sequence[Sequence[MovingSource]],
    separations: Sequence[Separation],
    probes: Sequence[list[MovingPoints]],
    reach: Floats,
) -> Steps:
    """The steps of sources with one part in each record, from `probes` just beside each.

    No step is longer than its `reach`, in units of the probes' distance.
    """
    count, axes = len(probes), len(probes[0])
    slope, curvature = np.zeros((count, axes)), np.zeros((count, axes, count, axes))
    alone, energy, tiles = np.zeros((count, axes, axes)), np.zeros(count), np.zeros(count)
    for separation, sources in zip(separations, zip(*parts, strict=True), strict=True):
        tiles += [source.window.sum() * source.band.shape[1] for source in sources]
        if not (heard := [i for i, source in enumerate(sources) if source.window.any()]):
            continue
        tasks = [(sources[i], separation, probes[i]) for i in heard]
        probed = dict(zip(heard, parallel_map(lambda task: _probe(*task), tasks), strict=True))
        slope[heard] += [each.slope for each in probed.values()]
        stride = -(-max(len(each.frames) for each in probed.values()) // _FRAMES)
        groups = [range(j, j + stride) for j in range(0, separation.excerpt.num_frames, stride)]
        for group in groups:  # its arrays are so small that threads would only wait for each other
            if (sums := _curvature(separation, probed, group)) is not None:
                members = sums[0]
                curvature[np.ix_(members, np.arange(axes), members)] += sums[1]
                alone[members] += sums[2]
                energy[members] += sums[3]

    # Levenberg–Marquardt: a source whose step is too long is damped more.
    scale = np.maximum(np.einsum("lii->l", alone), 1e-300)[:, None, None]
    alone, energy = alone + 1e-6 * scale * np.eye(axes), np.maximum(energy, 1e-300)
    slope[scale.ravel() <= 1e-300] = 0
    matrix, damping = curvature.reshape(count * axes, -1), np.full(count, _DAMPING)
    for _ in range(40):
        damped = matrix + linalg.block_diag(*(alone * damping[:, None, None]))
        offsets = np.linalg.solve(damped, slope.ravel()).reshape(count, axes)
        change = np.einsum("li,lij,lj->l", offsets, alone, offsets)
        too_long = (change > _LONGEST_STEP**2 * energy) | (np.linalg.norm(offsets, axis=1) > reach)
        if not too_long.any():
            break
        damping[too_long] *= 2
    enough = np.minimum(_OVER_NOISE * tiles, _OVER_SIGNAL * energy)
    return Steps(offsets, change > np.maximum(enough, _LEAST_OVER_SIGNAL * energy).clip(_CHANCE))


def _probe(source: MovingSource, separation: Separation, probes: list[MovingPoints]) -> _Probed:
    """The slope g, and what the curvature needs."""
    heard = np.flatnonzero(source.window)
    rows = slice(max(heard[0] - 1, 0), heard[-1] + 2)
    frames, slopes = source.operator.rays.frames[rows], source.operator.slopes(probes, rows)
    weight = source.window[rows] / separation.noise[frames.start : frames.stop]
    match = slopes.match(weight / weight.max() * source.spectra[rows], separation.residual)
    # By Parseval's theorem, the sum over tiles is `hop` times that over samples.
    slope = match * separation.excerpt.hop * weight.max()

    # Where x is only noise, the residual does not depend on the position.
    total = source.in_bands(source.window * np.abs(source.spectra) ** 2)
    share = 1 - source.in_bands(source.window * source.interference) / (total + 1e-300)
    weighted = source.spectra[rows] * np.sqrt(weight * share.clip(0)[source.band[rows]])
    return _Probed(source, frames, slopes, weighted, slope)


def _curvature(
    separation: Separation, probed: dict[int, _Probed], group: range
) -> tuple[Ints, Floats, Floats, Floats] | None:
    """What some frames add to C, to the C of each source alone, and to each one's Σ w ‖hx‖²/σ²."""
    frame, f = group[len(group) // 2], separation.excerpt.frequencies
    frame = min(frame, separation.excerpt.num_frames - 1)
    members = {i: each for i, each in probed.items() if frame in each.frames}
    if not members:
        return None
    x = np.zeros((len(members), len(group), len(f)), dtype=complex)
    for row, each in zip(x, members.values(), strict=True):
        first, stop = max(group.start, each.frames.start), min(group.stop, each.frames.stop)
        rows = slice(first - each.frames.start, stop - each.frames.start)
        row[first - group.start : stop - group.start] = each.weighted[rows]

    # D grows with f, so some bins are taken together at their rms frequency.
    borders = np.unique(np.geomspace(1, len(f) + 1, _BINS + 1).round().astype(int) - 1)
    power, number = (np.abs(x) ** 2).sum(axis=(0, 1)) + 1e-300, np.arange(len(f)).clip(0.5)
    rms = np.sqrt(
        np.add.reduceat(power * number**2, borders[:-1]) / np.add.reduceat(power, borders[:-1])
    )
    bins = np.rint(rms).astype(int).clip(1, len(f) - 1)
    pieces = [(x * number)[:, :, a:b].reshape(len(x), -1) for a, b in pairwise(borders)]
    cross = np.array([piece.conj() @ piece.T for piece in pieces]) / bins[:, None, None] ** 2

    slopes = np.array([each.slopes.steering(frame, bins) for each in members.values()])
    d = slopes.transpose(2, 3, 0, 1).reshape(len(bins), slopes.shape[3], -1).astype(complex)
    heard = [s for s in separation.sources if s.frames.start <= frame < s.frames.stop]
    h = np.stack([source.steering(frame, bins) for source in heard], axis=1).astype(complex)
    own = h[:, [heard.index(each.source) for each in members.values()]]
    loading = np.array([s.loading[frame - s.frames.start, bins] for s in heard]).T
    gram = h.conj() @ h.swapaxes(1, 2) + loading[:, :, None] * np.eye(len(heard))
    along, whole = h.conj() @ d, d.conj().swapaxes(1, 2) @ d
    projected = whole - along.conj().swapaxes(1, 2) @ np.linalg.solve(gram, along)
    shape = (len(bins), *slopes.shape[:2] * 2)
    return (
        np.array(list(members)),
        np.einsum("blm,blimj->limj", cross, projected.reshape(shape)).real,
        np.einsum("bll,blilj->lij", cross, whole.reshape(shape)).real,
        np.einsum("bll,bln->l", cross.real, np.abs(own) ** 2),
    )
