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
def _fill_rays(wind: Triple, mics: Floats, place: Triple, out: Floats, i: int) -> None:
    """Set ``out[i]`` to each microphone's path, less that to the centre, and to 1/R."""
    to_centre = flight(wind, minus((0.0, 0.0, 0.0), place))[0]
    for block in range(mics.shape[1]):
        path, distance = flight(wind, minus(mic_lanes(mics, block), place))
        store(out, (i, block), pack(path - to_centre, 1.0 / distance))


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
            for entry in (count, theirs):
                if entry < count and dopplers[entry]:
                    break
                who = vector(seen.points, point if entry == count else source)
                if entry < count:
                    tau = emission(motion, who, centre, times[instant], tau)
                place, velocity = locate(motion, who, tau)
                _, distance, dopplers[entry] = ray(motion, minus(centre, place), velocity)
                losses[entry] = math.exp(-2 * band.absorption * distance) if band.absorption else 1
                _fill_rays(motion.wind, mics, minus(place, centre), rays, entry)
                if not is_free:
                    own = echoes if entry == count else source_echoes
                    fill_excess(own, mics, minus(place, centre), excess[entry])
            ratio = dopplers[count] / dopplers[theirs]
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
                share = shares[half, min(int(ratio / RATIO_STEP + 0.5), shares.shape[1] - 1)]
                out[k] += gain * value * share
