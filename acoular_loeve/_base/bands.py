"""Lines and bands of frequency."""

from collections.abc import Sequence

import numpy as np

from .typing import Floats, Ints

#: In octaves. Nominal centres miss their exact ratio by up to 0.023 (1250 to 1600 Hz).
_NOMINAL_SLACK = 0.03


def band_edges(f: float, num: float | Sequence[float]) -> tuple[float, float]:
    """Return the edges in Hz of the 1/`num` octave around `f` Hz, or those that `num` lists."""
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


def adjoining_edges(centres: Floats, num: float) -> Floats:
    """Return the edges (bands, 2) in Hz of 1/`num` octaves, such that their powers can be added.

    Neighbours that nearly touch, as those around 1000, 1250 and 1600 Hz do, get a common edge.
    """
    if np.ndim(num) or not num > 0:
        raise ValueError(
            f"Sources are listed in bands, and num={num} gives none. Give num=3 for third octaves, "
            "1 for octaves, or a larger number for narrower bands."
        )
    edges = np.reshape([band_edges(f, num) for f in centres], (-1, 2))
    order = np.argsort(centres)
    below, above = order[:-1], order[1:]
    gaps = np.log2(edges[above, 0] / edges[below, 1])
    slack = min(_NOMINAL_SLACK, 0.25 / num)
    if not len(centres) or (gaps < -slack).any():
        raise ValueError(
            f"Give at least one band, and no two that overlap, not {centres.tolist()}. With "
            f"num={num}, each centre must be {2 ** (1 / num):.3g} times the one below, or more."
        )
    below, above = below[gaps <= slack], above[gaps <= slack]
    edges[below, 1] = edges[above, 0] = np.sqrt(edges[below, 1] * edges[above, 0])
    return edges


def clip_keeping_sum(values: Floats) -> Floats:
    """Remove negative powers while keeping their sum, as max(values − τ, 0) with one offset τ.

    That is the nearest such array in the least-squares sense. A negative sum gives zeros.
    """
    if values.min() >= 0:
        return values
    # τ for each guess of how many values stay positive. The right guess gives the largest.
    excess = np.cumsum(np.sort(values)[::-1]) - values.sum()
    return np.maximum(values - np.max(excess / np.arange(1, len(values) + 1)), 0)


def line_weights(band: Floats, spacing: float) -> tuple[Ints, Floats]:
    """Return the lines that a `band` (low, high) touches, and the fraction of each inside it.

    Line k is centred on k · `spacing`. All are in Hz.
    """
    first, last = band[0] / spacing + 0.5, band[1] / spacing + 0.5
    lines = np.arange(int(first + 1e-9), int(np.ceil(last - 1e-9)))
    return lines, np.minimum(lines + 1, last) - np.maximum(lines, first)


def a_weighting(f: Floats) -> Floats:
    """Return the A-weighting of IEC 61672-1 at `f` Hz, as a factor on power."""
    ff = np.square(f)
    gain = 12194**2 * ff**2 / ((ff + 20.6**2) * (ff + 12194**2))
    return 10**0.2 * gain**2 / ((ff + 107.7**2) * (ff + 737.9**2))


class Bands:
    """The lines from 1 to below `limit`, divided into 1/`num` octaves that include 1 kHz.

    Bands are counted from the lowest, and consist of whole lines. A line on a border goes to the
    band that holds its centre or, with `round_down`, to the band below.
    """

    def __init__(self, num: int, spacing: float, limit: int, round_down: bool = False) -> None:
        self.spacing = spacing
        lines = np.arange(1, limit)
        frequencies = (lines - 0.5 if round_down else lines) * spacing
        _, first = np.unique(np.rint(num * np.log2(frequencies / 1000)), return_index=True)
        self._starts = np.append(lines[first], limit)

    def lines(self, band: int) -> Ints:
        """Return the numbers of a band's lines."""
        return np.arange(self._starts[band], self._starts[band + 1])

    def edges(self, band: int) -> tuple[float, float]:
        """Return the edges of a band in Hz."""
        low, high = (self._starts[band : band + 2] - 0.5) * self.spacing
        return float(low), float(high)

    def holding(self, lines: Ints) -> list[int]:
        """List the bands that hold any of `lines`, ascending."""
        return np.unique(self._starts.searchsorted(lines, "right") - 1).tolist()
