"""An FFT of eight sequences at once, for use inside a kernel.

Diagonal removal takes one short transform for each microphone, row and frequency. Done here, each
stays in the first-level cache between the steering that fills it and the sum that empties it.
A call to a library for each would cost more than the transform.
"""

import math
from functools import lru_cache

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints

from .jit import kernel
from .simd import load_joined, store, times_i


def next_size(least: float) -> int:
    """Return the smallest even length from `least` on that is 2ⁿ times 1, 3, 9, 27 or 81."""
    return min(odd << max(1, math.ceil(math.log2(least / odd))) for odd in (1, 3, 9, 27, 81))


@lru_cache(maxsize=64)
def twiddles(size: int) -> Complexes:
    """Return the roots of unity that `fft` needs for one length."""
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


@lru_cache(maxsize=64)
def output_order(size: int) -> Ints:
    """Return the index at which `fft` leaves each of its outputs, shape (size,)."""
    rest, position = np.arange(size), np.zeros(size, dtype=int)
    while size > 1:
        radix = next(r for r in (3, 4, 2) if size % r == 0)
        size //= radix
        position += rest % radix * size
        rest //= radix
    return position


@kernel
def fft(work: Floats, roots: Complexes) -> None:
    """Transform complex lanes of shape (length, 2, WIDTH) in place, by decimation in frequency.

    `roots` are the `twiddles` of that length. The outputs are left in `work` in the `output_order`.
    """
    length = size = len(roots)
    stride = 1  # through the roots; also the number of transforms of the present size
    while size and size % 3 == 0:
        step = size // 3
        for block in range(stride):
            for i in range(step):
                j, k = block * size + i, np.uint64(i * stride)
                a, b = load_joined(work, (j,)), load_joined(work, (j + step,))
                c = load_joined(work, (j + 2 * step,))
                middle, side = a - (b + c) * 0.5, times_i(c - b) * np.sqrt(0.75)
                store(work, (j,), a + (b + c))
                store(work, (j + step,), (middle + side) * roots[k])
                store(work, (j + 2 * step,), (middle - side) * roots[k + k])
        size, stride = step, 3 * stride
    while size >= 4:
        step = size // 4
        for block in range(stride):
            for i in range(step):
                j, k = block * size + i, np.uint64(i * stride)
                a, b = load_joined(work, (j,)), load_joined(work, (j + step,))
                c, d = load_joined(work, (j + 2 * step,)), load_joined(work, (j + 3 * step,))
                turned = times_i(d - b)
                first, second, third = (a - c) + turned, (a + c) - (b + d), (a - c) - turned
                if step > 1:
                    first, second = first * roots[k], second * roots[k + k]
                    third = third * roots[k + k + k]
                store(work, (j,), (a + c) + (b + d))
                store(work, (j + step,), first)
                store(work, (j + 2 * step,), second)
                store(work, (j + 3 * step,), third)
        size, stride = step, 4 * stride
    if size == 2:
        for j in range(0, length, 2):
            a, b = load_joined(work, (j,)), load_joined(work, (j + 1,))
            store(work, (j,), a + b)
            store(work, (j + 1,), a - b)
