"""The beamformer's sum on any path, for eight points at a time.

`path_sums` prepares the arguments and explains them.
"""

import math
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.path_kernel import (
    PoseTable,
    Triple,
    angle_sine,
    dot,
    emission,
    flight,
    locate,
    minus,
    ray,
    vector,
)
from acoular_loeve._maths.numerics.jit import inline, kernel
from acoular_loeve._maths.numerics.simd import (
    WIDTH,
    aligned,
    cis,
    conj,
    load,
    load_real,
    pack,
    power,
    store,
    total,
)
from acoular_loeve._maths.numerics.simd_fft import fft
from acoular_loeve._maths.transfer.echo_kernel import Echoes, fill_excess, has_echoes, mic_lanes
from acoular_loeve._maths.transfer.wavenumbers_kernel import window

from .path_lines_kernel import DIAGONAL, DIAGONAL_GAIN, GAIN, Lines, add_passes, add_power

#: Below this weight a frame is left out. Its fourth power would underflow further down.
_SILENT = 1e-3


class Listener(NamedTuple):
    """The array, and what it listens to."""

    centre: tuple[float, float, float]
    #: Offsets from the centre, shape (3, blocks, WIDTH); and 1 in the lanes that hold a microphone.
    mics: Floats
    present: Floats
    exponent: float
    #: Sines of the angles at which the window starts to fall and reaches zero.
    sin_flat_angle: float
    sin_max_angle: float
    #: The seconds in which a point fades out beyond the trajectory's ends.
    overrun: float
    #: The sine of the angle at the window's middle, from which the two sines above count.
    sin_middle: float = 0.0


class Frames(NamedTuple):
    """A band of a record in short frames. Frame j is centred on sample j · `hop`."""

    #: Complex lanes of microphones, shape (frames, bins, blocks, 2, WIDTH).
    spectra: Floats
    #: Two-sided densities as real lanes, shape (frames, bins, blocks, WIDTH).
    densities: Floats
    #: The first bin and their step in Hz, and the absorption at each in Np/m or none.
    first: float
    step: float
    absorption: Floats
    start: float
    rate: float
    hop: int
    #: ∫ v² dt over each frame's share of the record.
    energy: Floats
    #: The tapers v at each sample, from one hop before the first frame; shape (K, samples).
    tapers: Floats
    #: The FFT of one frame: its roots, and the output that holds each sample.
    roots: Complexes
    order: Ints
    #: The triangle, two hops long, under which the frames are added.
    fade: Floats


@kernel
def _beam(
    frames: Frames, j: int, state: Floats, excess: Floats, work: Floats, lane: int, sums: Floats
) -> None:
    """Sum conj(h) z of frame j over the microphones, into one lane of `work`.

    `sums` (3, bins) gets Σ_n |h|² times the density, (Σ_n |h|²)² and Σ_n |h|⁴.

    `state` (3, blocks, 2, WIDTH) holds conj h at the first bin, its turn to the next, and |h|².
    """
    spectra, densities, size = frames.spectra, frames.densities, len(work)
    bins, blocks = spectra.shape[1:3]
    zero = pack(0.0, 0.0)
    for b in range(bins):
        y, diagonal, gain, squares = zero, zero.real, zero.real, zero.real
        if len(excess):
            for block in range(blocks):
                h = load(state, (0, block))
                store(state, (0, block), h * load(state, (1, block)))
                h = h * conj(load(excess, (b, block)))
                y += h * load(spectra, (j, b, block))
                diagonal += power(h) * load_real(densities, (j, b, block))
                gain, squares = gain + power(h), squares + power(h) * power(h)
            sums[GAIN, b], sums[DIAGONAL_GAIN, b] = total(gain) ** 2, total(squares)
        else:
            for block in range(blocks):
                h = load(state, (0, block))
                store(state, (0, block), h * load(state, (1, block)))
                y += h * load(spectra, (j, b, block))
                diagonal += load_real(state, (2, block)) * load_real(densities, (j, b, block))
        # With the bins in reverse, the forward transform is the inverse one.
        index = bins // 2 - b + (size if b > bins // 2 else 0)
        work[index, 0, lane], work[index, 1, lane] = total(y.real), total(y.imag)
        sums[DIAGONAL, b] = total(diagonal)


@inline
def _aim(
    motion: PoseTable,
    listener: Listener,
    frames: Frames,
    place: Triple,
    weight: float,
    state: Floats,
) -> tuple[float, float]:
    """Fill the `state` of `_beam`. Returns (Σ_n |h|²)² and Σ_n |h|⁴ in free field."""
    to_centre = flight(motion.wind, minus((0.0, 0.0, 0.0), place))[0]
    gain = squares = pack(0.0, 0.0).real
    for block in range(len(listener.present)):
        path, distance = flight(motion.wind, minus(mic_lanes(listener.mics, block), place))
        lag = (path - to_centre) * (1 / motion.c)
        size = load_real(listener.present, (block,)) * weight / distance
        store(state, (0, block), cis(lag * frames.first) * size)
        store(state, (1, block), cis(lag * frames.step))
        store(state, (2, block), size * size)
        gain, squares = gain + size * size, squares + size * size * size * size
    return total(gain) ** 2, total(squares)


@inline
def _add_shifted(values: Floats, first: float, step: float, factor: float, out: Floats) -> None:
    """Add `factor` times the `values` between their entries, at `first` + i `step`, to out[i]."""
    start, stride, last = np.float32(first), np.float32(step), np.float32(len(values) - 1.001)
    for i in range(len(out)):
        at = min(max(start + np.float32(i) * stride, np.float32(0)), last)
        b = np.uint32(at)
        below, above = values[b], values[b + np.uint32(1)]
        out[i] += np.float32(factor) * (below + (above - below) * (at - np.float32(b)))


@kernel
def follow(
    motion: PoseTable,
    listener: Listener,
    echoes: Echoes,
    frames: Frames,
    lines: Lines,
    points: Ints,
    places: Floats,
    span: tuple[int, int],
) -> None:
    """Add the sums of WIDTH `points`, of which the last may be −1, during a `span` of frames.

    `places` (n, 4) holds the positions of the others, and their distances r.
    """
    hop, count, (bins, blocks) = frames.hop, span[1] - span[0], frames.spectra.shape[1:3]
    # The signals and the times of emission begin one hop before the span.
    signal, emitted = aligned((count + 1) * hop), np.empty((len(places), count + 2))
    work, state = aligned(len(frames.roots)), aligned(3 * blocks).reshape((3, blocks, 2, WIDTH))
    excess = aligned(bins * blocks * has_echoes(echoes)).reshape((-1, blocks, 2, WIDTH))
    in_frame, even = np.empty((3, bins), dtype=np.float32), np.zeros((WIDTH, 3, 1), np.float32)
    passes = np.zeros((WIDTH, 3, int(lines.edges[-1, 1]) + 2), dtype=np.float32)
    end = motion.start + motion.step * (len(motion.poses) - 1)
    for i in range(count + 2):
        j, is_heard = span[0] + i - 1, False
        time = frames.start + j * hop / frames.rate
        work[:] = 0
        for lane in range(len(places)):
            point = vector(places, lane)
            guess = 2 * emitted[lane, i - 1] - emitted[lane, i - 2] if i > 1 else time
            emitted[lane, i] = tau = emission(motion, point, listener.centre, time, guess)
            place, velocity = locate(motion, point, tau)
            offset, place = minus(listener.centre, place), minus(place, listener.centre)
            beyond = max(motion.start - tau, tau - end) / listener.overrun
            sine = angle_sine(places[lane, 3], math.sqrt(dot(offset, offset)), 0.0)
            sine = max(
                abs(math.copysign(sine, dot(offset, velocity)) - listener.sin_middle), beyond
            )
            weight = window(sine, listener.sin_flat_angle, listener.sin_max_angle)
            if not 0 < i <= count or weight < _SILENT:
                continue
            is_heard, (_, distance, doppler) = True, ray(motion, offset, velocity)
            amplified = doppler**listener.exponent
            gain, squares = _aim(motion, listener, frames, place, weight / amplified, state)
            if len(excess):
                fill_excess(echoes, listener.mics, place, excess)
            _beam(frames, j, state, excess, work, lane, in_frame)

            first = (lines.lowest * doppler - frames.first) / frames.step
            seconds, own = frames.energy[j] * doppler, passes[lane]
            _add_shifted(in_frame[DIAGONAL], first, doppler, seconds * doppler, own[DIAGONAL])
            unit = seconds * amplified**4 / weight**2
            if not len(excess):
                if not len(frames.absorption):
                    even[lane, GAIN, 0] += gain * unit
                    even[lane, DIAGONAL_GAIN, 0] += squares * unit
                    continue
                in_frame[GAIN], in_frame[DIAGONAL_GAIN] = gain, squares
            for b, alpha in enumerate(frames.absorption):
                loss = math.exp(-2 * alpha * distance)
                in_frame[GAIN, b] *= loss
                in_frame[DIAGONAL_GAIN, b] *= loss
            for kind in (GAIN, DIAGONAL_GAIN):
                _add_shifted(in_frame[kind], first, doppler, unit, own[kind])
        if is_heard:
            fft(work, frames.roots)
            for k in range(1, 2 * hop):
                value = load(work, (frames.order[k],)) * frames.fade[k]
                at = (i - 1) * hop + k
                store(signal, (at,), load(signal, (at,)) + value)
    add_passes(lines, np.ascontiguousarray((passes + even).transpose(1, 2, 0)), points)
    for taper in frames.tapers:
        add_power(lines, _resampled(frames, lines, signal, emitted, taper[span[0] * hop :]), points)


@kernel
def _resampled(
    frames: Frames, lines: Lines, signal: Floats, emitted: Floats, taper: Floats
) -> Floats:
    """Resample the tapered beams at equal steps of τ, shifted down by the first f̃.

    `signal` (samples, 2, WIDTH) has one point's beam in each lane, at equal steps of the time of
    reception. `taper` has the shape (samples,), and `emitted` (lanes, frames) is each frame's τ in
    s.
    """
    hop, interval, taps = frames.hop, lines.interval, lines.taps
    middle = (frames.first + frames.spectra.shape[1] // 2 * frames.step) / frames.rate
    length = int((emitted[:, -1] - emitted[:, 0]).max() / interval) + 1
    one = np.zeros((2, len(signal) + 2 * WIDTH), dtype=np.float32)
    out, phases = aligned(length), np.zeros((length, WIDTH), dtype=np.float32)
    for lane, times in enumerate(emitted):
        for i in range(len(signal)):
            one[0, i + WIDTH // 2] = signal[i, 0, lane] * taper[i]
            one[1, i + WIDTH // 2] = signal[i, 1, lane] * taper[i]
        done = 0
        for j in range(len(times) - 1):
            stride = hop * interval / (times[j + 1] - times[j])
            origin = j * hop - (times[j] - times[0]) / interval * stride
            stop = min(int((times[j + 1] - times[0]) / interval) + 1, length)
            for i in range(done, stop):
                at = origin + i * stride
                whole = int(at)
                weights = load_real(taps, (int((at - whole) * len(taps)),))
                out[i, 0, lane] = total(weights * load_real(one, (0, whole + 1)))
                out[i, 1, lane] = total(weights * load_real(one, (1, whole + 1)))
                turns = middle * at - lines.first * interval * i
                phases[i, lane] = turns - math.floor(turns)
            done = stop
    for i in range(length):
        store(out, (i,), load(out, (i,)) * cis(load_real(phases, (i,))))
    return out
