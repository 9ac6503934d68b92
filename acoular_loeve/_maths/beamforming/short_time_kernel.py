"""The loops of `short_time_diagonal`, which prepares the arguments. Times are counted in hops."""

import math

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.numerics.jit import kernel

from .columns_kernel import DIAGONAL, POWER


@kernel
def add_cell(heard: Floats, bins: Floats, borders: Floats, weight: float, total: Floats) -> None:
    """Add `weight` times the mean of `heard` (bins, rows, frames) during one cell to `total`.

    `total` (lines, rows, places) is for places that pass one hop after each other. The first is in
    the cell between the `borders` (2, rows), and frame k lasts from k to k + 1. `bins` (lines,)
    says where each line lies among the bins.
    """
    places, frames = total.shape[2], heard.shape[2]
    for line in range(len(total)):
        below = int(bins[line])
        part = bins[line] - below
        for row in range(total.shape[1]):
            begin, end = borders[0, row], borders[1, row]
            for k in range(max(math.floor(begin), 1 - places), min(math.ceil(end), frames)):
                share = weight * (min(end, k + 1) - max(begin, k)) / (end - begin)
                lower, upper = np.float32(share * (1 - part)), np.float32(share * part)
                first, stop = max(k, 0), min(k + places, frames)
                low, high = heard[below, row, first:stop], heard[below + 1, row, first:stop]
                out = total[line, row, first - k :]
                for j in range(len(low)):
                    out[j] += lower * low[j] + upper * high[j]


@kernel
def subtract_at_points(total: Floats, points: Ints, rows: Ints, at: Floats, sums: Floats) -> None:
    """Interpolate `total` (lines, rows, places) to `points` in `rows` and `at` places; each (n,).

    That diagonal is taken from the raw `sums` (lines, 1 or 2, all points), and kept if there is
    room.
    """
    for line in range(len(total)):
        for i, point in enumerate(points):
            place = int(at[i])
            low, high = total[line, rows[i], place], total[line, rows[i], place + 1]
            value = low + (high - low) * np.float32(at[i] - place)
            sums[line, POWER, point] -= value
            if sums.shape[1] > DIAGONAL:
                sums[line, DIAGONAL, point] += value
