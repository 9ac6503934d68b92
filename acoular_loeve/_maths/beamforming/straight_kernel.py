"""Beams at rest along a straight track, and the points that move through them.

The lanes are rows. `straight_beams` prepares the arguments and explains them.
"""

import math
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.path_kernel import PoseTable, emission, locate, minus, ray
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import (
    WIDTH,
    Lanes,
    aligned,
    cis,
    conj,
    join,
    joined_cis,
    load,
    load_joined,
    load_real,
    pack,
    power,
    store,
)
from acoular_loeve._maths.numerics.simd_fft import fft
from acoular_loeve._maths.transfer.wavenumbers_kernel import window

from .path_kernel import Frames, Listener
from .path_lines_kernel import DIAGONAL, DIAGONAL_GAIN, GAIN, Lines, add_passes, add_power

#: A point's signal is interpolated from this many beams, and from this many samples of each.
TAPS = 6


class Beams(NamedTuple):
    """The beams of WIDTH rows, at equal steps in the sine of the angle at one of those rows."""

    #: That row's position, and its distance from the array's centre.
    y: float
    z: float
    distance: float
    first: float
    step: float
    #: The weights of `TAPS` beams, for equally spaced places between the middle two.
    taps: Floats
    #: Those of `TAPS` samples.
    sample_taps: Floats
    #: Complex lanes, from a hop and WIDTH before the first frame on; (beams, samples, 2, WIDTH).
    signals: Floats
    #: Σ_n |h|² times the density, shape (beams, frames, bins, WIDTH).
    diagonals: Floats
    #: (Σ_n |h|²)² and Σ_n |h|⁴ over w², shape (2, beams, bins, WIDTH).
    gains: Floats


@inline
def _sum_mics(
    h: Floats, channels: Floats, j: int, spectra: Floats, index: int, out: Floats
) -> None:
    """Sum one bin of the frames j and j + 1 over the microphones, with its diagonal in `out`.

    `h` (mics, 3, WIDTH) has the steering's real part, imaginary part and square, and `channels`
    (frames, mics, 3) the same of the spectra. The beams go to ``spectra[j, index]`` and the next
    frame's.

    Ten partial sums are under way, so that no addition waits for another.
    """
    a = b = c = d = e = f = g = k = first = second = pack(0.0, 0.0).real
    one, two = np.uint64(j), np.uint64(j + 1)
    for signed in range(len(h)):
        n = np.uint64(signed)
        real, imag, square = load_real(h, (n, 0)), load_real(h, (n, 1)), load_real(h, (n, 2))
        a, b = a + real * channels[one, n, 0], b + imag * channels[one, n, 1]
        c, d = c + real * channels[one, n, 1], d + imag * channels[one, n, 0]
        e, f = e + real * channels[two, n, 0], f + imag * channels[two, n, 1]
        g, k = g + real * channels[two, n, 1], k + imag * channels[two, n, 0]
        first, second = first + square * channels[one, n, 2], second + square * channels[two, n, 2]
    store(spectra, (j, index), pack(a - b, c + d))
    store(spectra, (j + 1, index), pack(e - f, g + k))
    store(out, (0,), first)
    store(out, (1,), second)


@kernel
def form_beam(
    frames: Frames,
    channels: Floats,
    rays: Floats,
    excess: Complexes,
    span: tuple[int, int],
    beams: Beams,
    beam: int,
) -> None:
    """Fill in one of the `beams` during a `span` of frames, whose length is even.

    `channels` (bins, frames, mics, 3) holds the spectra's two parts and the densities. `rays`
    (mics, 3, WIDTH) holds the lag, w/R and 1/R. χ has the shape (WIDTH or 0, bins, mics).
    """
    bins, mics, size, hop = len(channels), len(rays), len(frames.roots), frames.hop
    count, diagonals, signal = span[1] - span[0], beams.diagonals[beam], beams.signals[beam]
    spectra = aligned(count * size).reshape((count, size, 2, WIDTH))
    h, scratch = np.empty((mics, 3, WIDTH), dtype=np.float32), aligned(1)[0]
    for b in range(bins):
        gain = squares = pack(0.0, 0.0).real
        for n in range(mics):
            value = cis(load_real(rays, (n, 0)) * (frames.first + b * frames.step))
            if len(excess):
                for lane in range(WIDTH):
                    chi = excess[lane, b, n]
                    scratch[0, lane], scratch[1, lane] = chi.real, chi.imag
                value = value * conj(load(scratch, (0, 0)))
            weighted = load_real(rays, (n, 1))
            store(h, (n, 0, 0), value * weighted)
            store(h, (n, 2), power(value) * weighted * weighted)
            own = power(value) * weighted * load_real(rays, (n, 2))
            gain, squares = gain + own, squares + own * own
        store(beams.gains, (0, beam, b), gain * gain)
        store(beams.gains, (1, beam, b), squares)
        # With the bins in reverse, the forward transform is the inverse one.
        index, some = bins // 2 - b + (size if b > bins // 2 else 0), channels[b, span[0] :]
        for j in range(0, count, 2):
            _sum_mics(h, some, j, spectra, index, scratch)
            store(diagonals, (span[0] + j, b), load_real(scratch, (0,)))
            store(diagonals, (span[0] + j + 1, b), load_real(scratch, (1,)))
    order, fade = frames.order, frames.fade
    for j in range(count):
        fft(spectra[j], frames.roots)
        for k in range(2 * hop):
            at = WIDTH + (span[0] + j) * hop + k
            store(signal, (at,), load(signal, (at,)) + load(spectra, (j, order[k])) * fade[k])


@inline
def _look(
    motion: PoseTable, listener: Listener, beams: Beams, x: float, time: float
) -> tuple[float, float, float, float, float]:
    """Locate the point at `x` at a `time` of emission.

    Returns its fractional index among the beams, the travel time in s, the distance in m, the
    Doppler factor, and its weight, which falls beyond the trajectory's ends.
    """
    place, velocity = locate(motion, (x, beams.y, beams.z), time)
    offset = minus(listener.centre, (place[0], beams.y, beams.z))
    at = (-offset[0] / math.sqrt(offset[0] ** 2 + beams.distance**2) - beams.first) / beams.step
    delay, distance, doppler = ray(motion, offset, velocity)
    end = motion.start + motion.step * (len(motion.poses) - 1)
    beyond = max(motion.start - time, time - end) / listener.overrun
    fade = window(beyond, listener.sin_flat_angle, listener.sin_max_angle)
    return at, delay, distance, doppler, fade


@inline
def _between(values: Floats, first: tuple[int, ...], second: tuple[int, ...], part: float) -> Lanes:
    """Interpolate lanes of `values`, at a `part` of the way from the index `first` to `second`."""
    below = load_real(values, first)
    return below + (load_real(values, second) - below) * part


@kernel
def _sum_over_pass(
    motion: PoseTable,
    listener: Listener,
    frames: Frames,
    beams: Beams,
    x: float,
    span: tuple[int, int],
    lowest: float,
    passes: Floats,
) -> None:
    """Add a point's diagonal and gains over a `span` of frames to `passes` (3, nodes, WIDTH).

    The nodes are emitted frequencies from `lowest` Hz on, in the frames' step.
    """
    diagonals, gains, bins = beams.diagonals, beams.gains, beams.gains.shape[2]
    values, delay = np.empty((3, bins, WIDTH), dtype=np.float32), 0.0
    for j in range(span[0], span[1]):
        time = frames.start + j * frames.hop / frames.rate
        tau = emission(motion, (x, beams.y, beams.z), listener.centre, time, time - delay)
        at, delay, distance, doppler, fade = _look(motion, listener, beams, x, tau)
        if not 0 <= at < len(diagonals) - 1:
            continue
        beam, part, seconds = int(at), at - int(at), frames.energy[j] * doppler * fade**2
        shifted = seconds * doppler ** (1 - 2 * listener.exponent)
        for b in range(bins):
            store(
                values,
                (DIAGONAL, b),
                _between(diagonals, (beam, j, b), (beam + 1, j, b), part) * shifted,
            )
            unit = seconds
            if len(frames.absorption):
                unit *= math.exp(-2 * frames.absorption[b] * distance)
            store(values, (GAIN, b), _between(gains, (0, beam, b), (0, beam + 1, b), part) * unit)
            store(
                values,
                (DIAGONAL_GAIN, b),
                _between(gains, (1, beam, b), (1, beam + 1, b), part) * unit,
            )
        first = (lowest * doppler - frames.first) / frames.step
        for i in range(passes.shape[1]):
            place = min(max(first + i * doppler, 0.0), bins - 1.001)
            b = int(place)
            for kind in range(3):
                value = _between(values, (kind, b), (kind, b + 1), place - b)
                store(passes, (kind, i), load_real(passes, (kind, i)) + value)


@kernel
def follow_rows(
    motion: PoseTable,
    listener: Listener,
    frames: Frames,
    beams: Beams,
    lines: Lines,
    xs: Floats,
    points: Ints,
    spans: Ints,
) -> None:
    """Add the sums of the `points` (n, WIDTH) at `xs` (n,), heard in `spans` of frames."""
    signals, across, along, hop = (
        beams.signals,
        beams.taps,
        beams.sample_taps,
        frames.hop / frames.rate,
    )
    middle = frames.first + frames.spectra.shape[1] // 2 * frames.step
    for index, x in enumerate(xs):
        span, point = (spans[index, 0], spans[index, 1]), (x, beams.y, beams.z)
        opens, closes = frames.start + span[0] * hop, frames.start + (span[1] - 1) * hop
        first = emission(motion, point, listener.centre, opens, opens)
        last = emission(motion, point, listener.centre, closes, closes)
        length = int((last - first) / lines.interval)
        signal, samples = aligned(length), np.zeros(length, dtype=np.uint32)
        for i in range(length):
            tau = first + i * lines.interval
            at, delay, _, doppler, fade = _look(motion, listener, beams, x, tau)
            time = tau + delay - frames.start
            sample = time * frames.rate + frames.hop
            if not (TAPS // 2 - 1 <= at < len(signals) - TAPS // 2 and sample >= 0):
                continue
            beam, whole = int(at), int(sample)
            row, column = int((at - beam) * len(across)), int((sample - whole) * len(along))
            samples[i], value = whole, join(0.0, 0.0)
            for m in range(TAPS):
                own, start = join(0.0, 0.0), WIDTH + whole - (TAPS // 2 - 1)
                for k in range(TAPS):
                    weight = along[np.uint64(column), np.uint64(k)]
                    own += load_joined(signals, (beam + m - (TAPS // 2 - 1), start + k)) * weight
                value += own * across[np.uint64(row), np.uint64(m)]
            if listener.exponent:
                fade /= doppler if listener.exponent == 1 else doppler**listener.exponent
            turns = middle * time - lines.first * lines.interval * i
            store(signal, (i,), value * joined_cis(turns - math.floor(turns)) * fade)
        tapered = aligned(length)
        for taper in frames.tapers:
            for i in range(length):
                store(tapered, (i,), load(signal, (i,)) * taper[samples[i]])
            add_power(lines, tapered, points[index])
        passes = np.zeros((3, int(lines.edges[-1, 1]) + 2, WIDTH), dtype=np.float32)
        _sum_over_pass(motion, listener, frames, beams, x, span, lines.lowest, passes)
        add_passes(lines, passes, points[index])
