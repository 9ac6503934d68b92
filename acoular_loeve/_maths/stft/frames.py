"""Short-time spectra of frames that start anywhere.

z_jn(k) = Σ_t w(t) p_n(s_jn + t) e^(−2πikt/L)
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Complexes, Floats, Ints

#: Neighbouring bins of a Hann window are correlated. This many count as one.
BIN_WIDTH = 1.94
#: A frame lasts this many times as long as sound takes across the array. In a shorter one, the
#: microphones at the two ends hear different parts of a source's signal, and its beam fades.
_CROSSINGS = 2.5
#: The samples that are transformed together, and the rows that are copied together, stay in the
#: processor's cache.
_SAMPLES_AT_ONCE, _ROWS_AT_ONCE = 2**17, 512


def stft(samples: Floats, starts: Ints, window: Floats, bins: Ints | slice) -> Complexes:
    """Transform windowed frames of `samples` (samples, mics), which are zero beyond their ends.

    `starts` holds the first sample of each frame, shape (frames,), or of each frame at each
    microphone, shape (frames, mics). `window` is as long as a frame, and `bins` selects from its
    real FFT. Returns the shape (frames, mics, bins).

    Frames are cut fastest if each channel is in one piece, as after `by_channel`.
    """
    length, mics = len(window), np.arange(samples.shape[1])
    starts = starts[:, None] if starts.ndim == 1 else starts
    out = np.empty((len(starts), len(mics), len(np.arange(length // 2 + 1)[bins])), np.complex64)
    count = max(_SAMPLES_AT_ONCE // (length * len(mics)), 1)

    def transform(first: int) -> None:
        some = starts[first : first + count]
        begin, end = int(some.min()), int(some.max()) + length
        piece = samples[max(begin, 0) : max(end, 0)]
        if len(piece) < end - begin:
            before = min(max(-begin, 0), end - begin)
            piece = np.pad(piece.T, [(0, 0), (before, end - begin - before - len(piece))]).T
        frames = sliding_window_view(piece, length, axis=0)[some - begin, mics]
        frames = frames.astype(np.float32, copy=False)
        frames *= window
        out[first : first + count] = fft.rfft(frames)[..., bins]

    parallel_map(transform, range(0, len(starts), count))
    return out


def hann(length: int) -> Floats:
    """Return the periodic Hann window of `length` samples, in single precision."""
    return np.square(np.sin(np.pi * np.arange(length) / length)).astype(np.float32)


def frame_length(crossing: float, least: float, most: float) -> int:
    """Choose the samples in a frame for fixed beams, rounded up to a length with a fast FFT.

    `crossing` is the time that sound takes across the array. All three are in samples.
    """
    return fft.next_fast_len(int(min(max(_CROSSINGS * crossing, least), most)), real=True)


def by_channel(samples: Floats) -> Floats:
    """Copy `samples` (samples, mics) to single precision, with each channel in one piece."""
    out = np.empty(samples.shape, dtype=np.float32, order="F")
    for start in range(0, len(samples), _ROWS_AT_ONCE):
        out[start : start + _ROWS_AT_ONCE] = samples[start : start + _ROWS_AT_ONCE]
    return out
