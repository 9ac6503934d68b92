"""The response of grid points to one source. `point_spread` prepares the arguments."""

import math
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.beamforming.path_kernel import Listener
from acoular_loeve._maths.model.path_kernel import (
    PoseTable,
    Triple,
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
    cis,
    conj,
    load,
    load_real,
    pack,
    power,
    store,
    total,
)
from acoular_loeve._maths.transfer.echo_kernel import Echoes, fill_excess, has_echoes, mic_lanes

#: The ratio ρ of two Doppler factors is rounded to this step.
RATIO_STEP = 1 / 512


class Emissions(NamedTuple):
    """The grid's `points` (n, 3), each at the instants of its pass from its `first` (n,) on."""

    points: Floats
    first: Ints
    #: The time of emission τ in s and the weight (v w)² dτ, both of the shape (n, instants).
    emitted: Floats
    weight: Floats


class Band(NamedTuple):
    """The emitted frequencies in the band's two halves, shape (instants, 2), and how they count."""

    emitted: Floats
    #: In Np/m.
    absorption: float
    #: 1 if the diagonal is removed, or 0.
    diagonal: float


@inline
def _heard(
    motion: PoseTable, point: Triple, centre: Triple, tau: float
) -> tuple[Triple, float, float]:
    """Follow the sound that a `point` on the vehicle emits at the time `tau` in s.

    Returns the point's place from the array's `centre` in m, its distance R in m, and the Doppler
    factor f/f̃ there.
    """
    place, velocity = locate(motion, point, tau)
    _, distance, doppler = ray(motion, minus(centre, place), velocity)
    return minus(place, centre), distance, doppler


@inline
def _fill_sound(
    wind: Triple, echoes: Echoes, mics: Floats, place: Triple, rays: Floats, excess: Floats
) -> None:
    """Describe the sound from a `place` at each microphone.

    `rays` (blocks, 2, WIDTH) gets the path in m, less that to the centre, and 1/R. `excess`
    (2, blocks, 2, WIDTH) gets χ in both halves of the band, if there are echoes.
    """
    to_centre = flight(wind, minus((0.0, 0.0, 0.0), place))[0]
    for block in range(mics.shape[1]):
        path, distance = flight(wind, minus(mic_lanes(mics, block), place))
        store(rays, (block,), pack(path - to_centre, 1.0 / distance))
    if has_echoes(echoes):
        fill_excess(echoes, mics, place, excess)


@kernel
def add_responses(
    motion: PoseTable,
    listener: Listener,
    seen: Emissions,
    times: Floats,
    band: Band,
    echoes: Echoes,
    source_echoes: Echoes,
    points: Ints,
    source: int,
    shares: Floats,
    out: Floats,
) -> None:
    """Add Σ_instants weight · (|Σ_n y_n|² − Σ_n |y_n|²) · (the source's power that is seen).

    y_n is microphone n's term in the beam on each of the `points`, which index `seen`, as `source`
    does. A negative `source` puts one at each point itself. `times` (instants,) are those of
    reception in s, and `echoes` and `source_echoes` hold the reflections of points and source.
    `shares` (2, ratios) is the source's power that falls into each half of the band, for ratios
    of the two Doppler factors in steps of `RATIO_STEP`. `out` has the shape (points,).
    """
    mics, present, centre = listener.mics, listener.present, listener.centre
    blocks, count, is_free = len(present), len(times), not has_echoes(echoes)
    # The last entries are the point's, and the others the source's at each instant.
    rays = np.empty((count + 1, blocks, 2, WIDTH), dtype=np.float32)
    excess = np.empty((count + 1, 2, blocks, 2, WIDTH), dtype=np.float32)
    dopplers, losses = np.zeros(count + 1), np.zeros(count + 1)
    for k, point in enumerate(points):
        for i in range(seen.weight.shape[1]):
            if not seen.weight[point, i]:
                continue
            instant, tau = seen.first[point] + i, seen.emitted[point, i]
            theirs = instant if source >= 0 else count
            if theirs == count or not dopplers[theirs]:
                who = vector(seen.points, source if source >= 0 else point)
                own = emission(motion, who, centre, times[instant], tau) if source >= 0 else tau
                place, distance, dopplers[theirs] = _heard(motion, who, centre, own)
                losses[theirs] = math.exp(-2 * band.absorption * distance)
                _fill_sound(motion.wind, source_echoes, mics, place, rays[theirs], excess[theirs])
            place, _, dopplers[count] = _heard(motion, vector(seen.points, point), centre, tau)
            ratio = dopplers[count] / dopplers[theirs]
            shifted = min(int(ratio / RATIO_STEP + 0.5), shares.shape[1] - 1)
            if not (shares[0, shifted] or shares[1, shifted]):
                continue
            if source >= 0:
                _fill_sound(motion.wind, echoes, mics, place, rays[count], excess[count])
            gain = seen.weight[point, i] * losses[theirs] * ratio ** (-2 * listener.exponent)
            for half in range(2):
                wavenumber = band.emitted[instant, half] * dopplers[count] / motion.c
                y = pack(0.0, 0.0)
                squares = y.real
                for block in range(blocks):
                    a, b = load(rays, (count, block)), load(rays, (theirs, block))
                    size = a.imag * b.imag * load_real(present, (block,))
                    term = cis((a.real - b.real) * wavenumber) * size
                    if not is_free:
                        term = term * conj(load(excess, (count, half, block)))
                        term = term * load(excess, (theirs, half, block))
                    y += term
                    squares += power(term)
                value = total(y.real) ** 2 + total(y.imag) ** 2 - band.diagonal * total(squares)
                out[k] += gain * value * shares[half, shifted]
