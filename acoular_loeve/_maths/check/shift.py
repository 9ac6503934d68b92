"""Channels that are moved in time by fractions of a sample."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft

from acoular_loeve._base.typing import Floats

#: Samples on each side of a piece that take up the ringing of a fractional delay: −55 dB.
_MARGIN = 256
#: A piece has one delay. It is at most this many samples long, and short enough for a drift to
#: change the delay by at most the second number of samples.
_LONGEST, _MOST_DRIFT = 8192 - 2 * _MARGIN, 0.04


def advanced(blocks: Iterable[Floats], lags: Floats, drifts: Floats) -> Iterator[Floats]:
    """Yield y_n(k) = x_n(k + lag_n + drift_n k) for a stream of blocks (samples, channels).

    `lags` are in samples. The result is as long as the stream, which is zero beyond its ends.
    """
    step = int(np.clip(_MOST_DRIFT / (np.abs(drifts).max() + 1e-12), 16, _LONGEST))
    size = fft.next_fast_len(step + 2 * _MARGIN, real=True)
    stream, held, first, done = iter(blocks), np.zeros((0, len(lags))), 0, 0
    has_ended = False
    while True:
        shifts = lags + drifts * (done + step / 2)
        whole = np.rint(shifts).astype(int)
        starts = done + whole - _MARGIN
        while not has_ended and first + len(held) < max(starts.max() + size, done + step):
            if (block := next(stream, None)) is None:
                has_ended = True
            else:
                held = np.concatenate([held, block])
        if (count := min(step, first + len(held) - done)) <= 0:
            return
        piece = np.zeros((len(lags), size))
        for n, start in enumerate(starts - first):
            part = held[max(start, 0) : max(start + size, 0), n]
            piece[n, max(-start, 0) :][: len(part)] = part
        turns = np.exp(2j * np.pi * np.outer(shifts - whole, fft.rfftfreq(size)))
        yield fft.irfft(fft.rfft(piece) * turns, size)[:, _MARGIN : _MARGIN + count].T
        done += count
        spent = int(np.clip(starts.min() - first, 0, len(held)))
        held, first = held[spent:], first + spent
