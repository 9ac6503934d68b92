"""The division of a grid into strips along the track, and of a strip into blocks of rows.

A strip is heard only while it passes, so it needs only that piece of the record. The piece is
padded until the strip, the aperture and a margin fit into one period: there is no ghost at vT, and
the work grows in proportion to the length of the grid.

Where the points of a row lie on a lattice, one FFT gives them all. Others are summed one by one.
"""

from dataclasses import dataclass

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics.simd import WIDTH, to_lanes
from acoular_loeve._maths.numerics.simd_fft import next_size, output_order, twiddles

from .columns_kernel import StripPoints, X

#: A strip is at most this many apertures long. Each strip pays for one aperture more than its own
#: length, which is then a fifth of the work, while its memory grows with the length.
_APERTURES = 4.0
#: Points count as lying on a lattice if they miss it by less than this, in metres. That is far
#: below any wavelength, and above the rounding of a 200 m grid in single precision.
_LATTICE_TOLERANCE = 2e-5
#: The FFT is used up to this many lattice steps for each point of a row. A direct sum costs a few
#: hundred terms for each point, so on a sparser lattice it is cheaper than even one pass over it.
_STEPS_PER_POINT = 500


@dataclass(frozen=True)
class Strip:
    """Some points of a grid, and the piece of a record that holds their pass."""

    points: Ints
    samples: slice
    #: v times the padded duration, in metres.
    period: float
    #: The number of lattice steps in the period; zero if each point is summed by itself.
    size: int


class RowPacking:
    """How the rows of a scene are packed into lanes."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        count = scene.rows.shape[1]
        #: The least x in each row.
        self.row_start = np.full(count, np.inf)
        np.minimum.at(self.row_start, scene.row, scene.x)
        order = np.argsort(self.row_start, kind="stable")
        #: The rows of each block, shape (blocks, WIDTH). The last row fills up the last block.
        self.blocks = np.pad(order, (0, -count % WIDTH), mode="edge").reshape(-1, WIDTH)
        self._lane = np.argsort(order)
        #: The step along x that all rows have in common, or zero if there is none.
        self.step = self._lattice_step()
        #: Whether there is such a step, and the rows begin whole steps apart.
        self.is_aligned = bool(self.step) and _is_on(self.row_start - scene.x.min(), self.step)
        #: The least and the greatest x_ℓ + vt at which a point is heard.
        self.x_range_heard = (
            scene.arrival(scene.sin_max_angle).min(),
            scene.arrival(-scene.sin_max_angle).max(),
        )

    def _lattice_step(self) -> float:
        """Find the step in m of a lattice along x that holds each row's points; 0 if none does."""
        offsets = self.scene.x - self.row_start[self.scene.row]
        gaps = np.diff(np.unique(offsets))
        gaps = gaps[gaps > 10 * _LATTICE_TOLERANCE]
        if not len(gaps):
            return 0.0
        # The whole length over the number of steps is more exact than the least gap.
        step = offsets.max() / np.rint(gaps / gaps.min()).sum()
        if not _is_on(offsets, step):
            return 0.0
        columns = np.rint(offsets / step)
        taken = np.sort(self.scene.row * (columns.max() + 1) + columns)
        return step if np.diff(taken).all() else 0.0

    def strips(self, record: Record, margin: float) -> list[Strip]:
        """Divide the points that a record hears into the strips that cost least.

        Each piece of the record reaches `margin` metres of travel beyond the aperture.
        """
        scene = self.scene
        # Times are given as the distance vt, so a point is heard from `low` − x to `high` − x.
        low, high = self.x_range_heard[0] - margin, self.x_range_heard[1] + margin
        first, last = scene.speed * record.start, scene.speed * (record.start + record.duration)
        points = np.flatnonzero((high - scene.x > first) & (low - scene.x < last))
        if not len(points):
            return []
        x = scene.x[points]
        span = np.ptp(x)

        def cost(count: int) -> float:
            return count * self._period(span / count + high - low, len(points) / count)[0]

        least = int(span / (_APERTURES * (high - low))) + 1
        count = min(range(least, 2 * least + 1), key=cost)
        index = ((x - x.min()) * (count / (span + 1e-6))).astype(int)
        order = np.argsort(index, kind="stable")
        strips = []
        for part in np.split(order, np.flatnonzero(np.diff(index[order])) + 1):
            opens, closes = low - x[part].max(), high - x[part].min()
            begin, end = max(opens, first), min(closes, last)
            samples = (np.array([begin, end]) - first) / scene.speed * record.sample_freq
            piece = slice(int(samples[0]), min(int(samples[1]) + 1, len(record.samples)))
            period, size = self._period(max(closes - begin, end - opens), len(part))
            strips.append(Strip(points[part], piece, period, size))
        return strips

    def _period(self, least: float, points: float) -> tuple[float, int]:
        """Choose a period of at least `least` m, and the FFT's length, or 0 if none pays."""
        per_row = points / self.scene.rows.shape[1]
        if not self.step or least / self.step > _STEPS_PER_POINT * per_row:
            return least, 0
        size = next_size(least / self.step)
        return size * self.step, size

    def in_lanes(self, strip: Strip, blocks: range, time: float) -> StripPoints | None:
        """Lay out a strip's points in `blocks` of rows, with phases from `time` s; or None.

        Of the `lengths`, only x is filled in.
        """
        scene = self.scene
        lane = self._lane[scene.row[strip.points]]
        inside = (lane >= blocks.start * WIDTH) & (lane < blocks.stop * WIDTH)
        if not inside.any():
            return None
        points, lane = strip.points[inside], lane[inside]
        used, block = np.unique(lane // WIDTH, return_inverse=True)
        lane = lane % WIDTH
        x = scene.x[points] + scene.speed * time - scene.mic_x.mean()
        if self.is_aligned and strip.size:
            start = np.full((len(used), WIDTH), x.min())
        else:
            start = np.full((len(used), WIDTH), x.max())
            np.minimum.at(start, (block, lane), x)
        x -= start[block, lane]
        column = np.rint(x / self.step).astype(int) if strip.size else _ranks(block * WIDTH + lane)

        point_of_column = np.full((len(used), column.max() + 1, WIDTH), -1, dtype=np.int32)
        point_of_column[block, column, lane] = points
        num_columns = point_of_column.shape[1]
        phasors: Complexes
        if strip.size:
            order = output_order(strip.size)[:num_columns]
            phasors = np.empty((len(used), 0, WIDTH), dtype=complex)
        else:
            order = np.arange(num_columns)
            phasors = np.ones(point_of_column.shape, dtype=complex)
            phasors[block, column, lane] = np.exp(2j * np.pi * x / strip.period)
        lengths = np.zeros((len(used), 3, WIDTH), dtype=np.float32)
        lengths[:, X] = -start
        return StripPoints(
            blocks=used - blocks.start,
            lengths=lengths,
            points=point_of_column,
            roots=twiddles(strip.size),
            order=order.astype(np.uint32),
            phasors=to_lanes(phasors),
            key_weights=np.zeros((0, 0, WIDTH), dtype=np.float32),
        )


def _is_on(offsets: Floats, step: float) -> bool:
    """Whether some offsets are whole steps."""
    return bool(np.abs(offsets - np.rint(offsets / step) * step).max() <= _LATTICE_TOLERANCE)


def _ranks(groups: Ints) -> Ints:
    """Count for each item how many items of its group come before it, shape (items,)."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks
