"""Lines and bands of frequency."""

from collections.abc import Sequence

import numpy as np

from ._typing import Floats, Ints


def band_edges(f: float, num: float | Sequence[float]) -> tuple[float, float]:
    """The edges in Hz of the 1/`num` octave around `f`, or those that `num` lists."""
    if np.ndim(num):
        low, high = np.asarray(num, dtype=float)[[0, -1]]
    elif np.asarray(num) > 0:
        low, high = f * 2.0 ** (np.array([-0.5, 0.5]) / num)
    else:
        low = high = np.nan
    if not 0 <= low < high < np.inf:
        raise ValueError(
            f"f={f} and num={num} give no band. Give a positive frequency and num=3 for a third "
            "octave, 1 for an octave, 0 for one line, or [low, high] in Hz."
        )
    return float(low), float(high)


def line_weights(low: float, high: float, spacing: float) -> tuple[Ints, Floats]:
    """The lines that a band touches, and the part of each that lies inside it."""
    first, last = low / spacing + 0.5, high / spacing + 0.5
    lines = np.arange(int(first + 1e-9), int(np.ceil(last - 1e-9)))
    return lines, np.minimum(lines + 1, last) - np.maximum(lines, first)
