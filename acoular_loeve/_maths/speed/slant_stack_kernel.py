"""Sums of a record of beams along the paths of moving points."""

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.numerics.jit import kernel


@kernel
def add_along_paths(beams: Floats, table: Ints, shifts: Ints, out: Floats) -> None:
    """Add ``beams[h, j, table[h, i]]`` to ``out[h, i + shifts[j]]`` wherever the table is not −1.

    h is a height, j a frame and i a cell along the track.
    """
    for h in range(len(beams)):
        first, stop = 0, table.shape[1]
        while first < stop and table[h, first] < 0:
            first += 1
        while first < stop and table[h, stop - 1] < 0:
            stop -= 1
        columns = table[h, first:stop]
        for j in range(len(shifts)):
            frame, cells = beams[h, j], out[h, first + shifts[j] :]
            for i in range(len(columns)):
                cells[i] += frame[np.uint32(columns[i])]
