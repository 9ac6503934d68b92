"""The normal equations of some sources, set up for `gram_kernel` and solved frame by frame."""

from collections.abc import Sequence

import numpy as np

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.numerics.simd import WIDTH, empty_lanes, from_lanes

from .gram_kernel import TileArrays, solve_frames
from .moving_source import MovingSource


class NormalEquations:
    """The equations (G + Λ) step = right of at least one source, in every tile.

    Each source's operator supplies its steering vectors. A source's results have the shape of its
    tiles, and hold once its frames are solved. To use the equations again, `take` each source anew.
    """

    def __init__(self, sources: Sequence[MovingSource]) -> None:
        self.sources, self._excerpt = list(sources), sources[0].excerpt
        self._has_excess = any(source.operator.has_excess for source in sources)
        ends = np.cumsum([len(source.band) for source in sources])
        self._own = [slice(end - len(s.band), end) for s, end in zip(sources, ends, strict=True)]
        count, bins, mics = ends[-1], sources[0].band.shape[1], len(self._excerpt.samples)
        #: For each frame and source, the index in the tiles, or −1.
        self._index = np.full((self._excerpt.num_frames, len(sources)), -1)
        for index, source, own in zip(self._index.T, sources, self._own, strict=True):
            index[source.frames] = np.arange(own.start, own.stop)
        loading, prior, *results = np.empty((5, count, bins), dtype=np.float32)
        rays = np.zeros((count, 3, mics + -mics % WIDTH), dtype=np.float32)
        self._tiles = TileArrays(rays, loading, prior, empty_lanes(count, bins // WIDTH), *results)

    def take(self, i: int, right: Complexes) -> None:
        """Enter source i's delays, gains, Λ and P, and its right-hand side (its frames, bins)."""
        source, own, tiles = self.sources[i], self._own[i], self._tiles
        tiles.rays[own, :, : len(self._excerpt.samples)] = source.operator.table.in_frames
        tiles.loading[own], tiles.prior[own] = source.loading, source.prior
        right = right.reshape(len(right), -1, WIDTH)
        tiles.step[own, :, 0], tiles.step[own, :, 1] = right.real, right.imag

    def solve(self) -> None:
        """Solve all frames. With echoes they go one at a time, since χ takes much memory."""
        frames, bins = len(self._index), self._tiles.loading.shape[1]
        if not self._has_excess:
            cost = self._tiles.loading.size * len(self._excerpt.samples) / WIDTH
            in_slices(self._solve, frames, cost)
        else:
            in_slices(self._solve_singly, frames, frames * bins * len(self._excerpt.samples))

    def step(self, source: int) -> Complexes:
        """Return a source's step: its row of A times the right-hand sides."""
        lanes = self._tiles.step[self._own[source]]
        return from_lanes(lanes).reshape(len(lanes), -1)

    def response(self, source: int) -> Floats:
        """Return R_ℓℓ, the fraction of a source's own sound that its signal x holds."""
        return self._tiles.response[self._own[source]]

    def noise_gain(self, source: int) -> Floats:
        """Return (A G A)_ℓℓ, the power in x of a noise with σ² = 1."""
        return self._tiles.noise_gain[self._own[source]]

    def leak(self, source: int) -> Floats:
        """Return the power that leaks into a source's x from the other sources."""
        return self._tiles.leak[self._own[source]]

    def _solve_singly(self, frames: slice) -> None:
        for frame in range(frames.start, frames.stop):
            self._solve(slice(frame, frame + 1))

    def _solve(self, frames: slice) -> None:
        """Run the kernel on some frames, which must be a single one if any source has echoes."""
        f, mics = self._excerpt.frequencies, len(self._excerpt.samples)
        heard = [self.sources[i] for i in np.flatnonzero(self._index[frames.start] >= 0)]
        excess = empty_lanes(len(heard) * self._has_excess, mics, len(f) // WIDTH)
        for source, out in zip(heard, excess[:, None], strict=False):
            own = frames.start - source.frames.start
            source.operator.fill_excess(slice(own, own + 1), out)
        index = self._index[frames]
        counts, order = (index >= 0).sum(axis=1), np.argsort(index < 0, axis=1, kind="stable")
        index = np.take_along_axis(index, order[:, : counts.max()], axis=1)
        solve_frames(f.astype(np.float32), mics, index, counts, self._tiles, excess)
