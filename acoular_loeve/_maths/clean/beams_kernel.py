"""Delay-and-sum beams on moving points in short frames, with the microphones in SIMD lanes.

`stft.beams.FixedBeams` could serve, on a lattice whose beams are then summed along each point's
path. Over the maps of one search, its beams alone take 1.9 times the CPU time of this kernel on the
car of `examples/benchmark/field.py`, and as much on the local train. Sorting their bins by the
emitted frequency, and the sums along the paths, would come on top.
"""

from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.model.scene import FLAT_PART
from acoular_loeve._maths.model.travel_kernel import MachNumbers, at_speed, bearing, travel
from acoular_loeve._maths.numerics.jit import kernel
from acoular_loeve._maths.numerics.simd import (
    WIDTH,
    aligned,
    join,
    joined_cis,
    load,
    load_joined,
    load_real,
    store,
    times_i,
    total,
)

#: Frames are left out where w(θ) is below this. At the default angle they are a fifth of a pass,
#: and hold a fiftieth of a source's peak.
_LEAST_WINDOW = 0.4


class LaneSpectra(NamedTuple):
    """Short-time spectra z of the microphones' signals."""

    #: Shape (frames, bins, blocks of microphones, 2, WIDTH).
    spectra: Floats
    #: Σ_n |z_n|², shape (frames, bins).
    diagonal: Floats
    #: vt and v at each frame's centre, and the E|z|² of a density of 1 Pa²/Hz, shape (frames,).
    travelled: Floats
    speed: Floats
    unit: Floats
    bin_width: float


class Geometry(NamedTuple):
    """Where the microphones are from each row of the grid, and the angle that is mapped."""

    mach_numbers: MachNumbers
    #: `Scene.offsets`, filled up to whole lanes, and their means; (rows, 3, mics) and (rows, 3).
    offsets: Floats
    centre: Floats
    sin_max_angle: float
    exponent: float


@kernel
def add_beams(
    frames: LaneSpectra,
    geometry: Geometry,
    x: Floats,
    row: Ints,
    spans: Ints,
    edges: Floats,
    out: Floats,
) -> None:
    """Add four sums over the bins in bands of emitted frequency to `out` (points, bands, 4).

    The points are at `x` (points,) in m, each in its `row`. The bands' `edges` are in Hz.

    Each point is heard in the frames from ``spans[i, 0]`` to before ``spans[i, 1]``.

    The sums are those of w |Σ_n z_n e^(2πif̃T_n)|², w Σ_n |z_n|², w E|z|² and w², with the travel
    time T_n, the weight w = w(θ)/R², and the z of a source of 1 Pa²/Hz at 1 m. From one bin to the
    next, the phasors follow e^(i(k+1)φ) = 2 cos φ e^(ikφ) − e^(i(k−1)φ).
    """
    offsets, (bins, blocks) = geometry.offsets, frames.spectra.shape[1:3]
    air = geometry.mach_numbers
    phasors = aligned(3 * blocks).reshape((3, blocks, 2, WIDTH))
    turns, sums = np.empty(blocks * WIDTH, dtype=np.float32), aligned(bins)
    for i in range(len(x)):
        r = row[i]
        for frame in range(spans[i, 0], spans[i, 1]):
            here = x[i] + frames.travelled[frame]
            numbers = at_speed(frames.speed[frame], air.c, air.wind, air.beta)
            along, r2, cross_term = geometry.centre[r]
            doppler, sine, _ = bearing(numbers, along - here, r2, cross_term)
            path, r_star = travel(numbers, along - here, r2, cross_term)
            weight = min(max(1 - abs(sine) / geometry.sin_max_angle, 0) / (1 - FLAT_PART), 1)
            if weight < _LEAST_WINDOW:
                continue
            weight /= path**2
            unit = frames.unit[frame] / (doppler**3 * r_star**2)
            if geometry.exponent:
                unit *= doppler ** (2 * geometry.exponent)
            spacing = frames.bin_width / doppler
            k = max(int(np.ceil(edges[0] / spacing)), 1)
            # Short loops, whose rounds the processor can overlap.
            for n in range(0, blocks * WIDTH, WIDTH):
                paths, _ = travel(
                    numbers,
                    load_real(offsets, (r, 0, n)) - here,
                    load_real(offsets, (r, 1, n)),
                    load_real(offsets, (r, 2, n)),
                )
                store(turns, (n,), (paths - path) * (spacing / numbers.c))
            for block in range(blocks):
                step = load_real(turns, (block * WIDTH,))
                store(phasors, (0, block), joined_cis(step * float(k)))
                store(phasors, (1, block), joined_cis(step * (k - 1.0)))
            for block in range(blocks):
                phasor, before = load(phasors, (0, block)), load(phasors, (1, block))
                twice_cosine = 2.0 * (before.real * phasor.real + before.imag * phasor.imag)
                store(phasors, (2, block), twice_cosine)
            end = min(int(np.ceil(edges[-1] / spacing)), bins)
            for j in range(k, end):
                by_real = by_imag = join(0.0, 0.0)
                new = (j - k) % 2
                for block in range(blocks):
                    z = load(frames.spectra, (frame, j, block))
                    now, old = (
                        load_joined(phasors, (new, block)),
                        load_joined(phasors, (1 - new, block)),
                    )
                    by_real, by_imag = by_real + now * z.real, by_imag + now * z.imag
                    store(phasors, (1 - new, block), now * load_real(phasors, (2, block)) - old)
                store(sums, (j,), by_real + times_i(by_imag))
            for band in range(len(edges) - 1):
                beams, diagonal, count = np.float32(0), np.float32(0), 0
                while k < end and k * spacing < edges[band + 1]:
                    y = load(sums, (k,))
                    beams += total(y.real) ** 2 + total(y.imag) ** 2
                    diagonal += frames.diagonal[frame, k]
                    k, count = k + 1, count + 1
                out[i, band, 0] += weight * beams
                out[i, band, 1] += weight * diagonal
                out[i, band, 2] += weight * count * unit
                out[i, band, 3] += weight**2 * count * unit**2
