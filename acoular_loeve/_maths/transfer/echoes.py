"""Ground and bodies for a source that does not move uniformly.

A moving source is a sequence of impulses from sources at rest. So all that a path needs of the
surroundings is their field G for a source at rest, as the excess χ = G/G_free. Above a flat ground,

    χ = 1 + Γ (R/R₂) e^(−ik (R₂ − R)),    Γ = 1 − 2 β √(−iπkR₂/2) i conj W(conj w),

with the image's distance R₂, the Faddeeva function W and w = √(−ikR₂/2) (cos ϑ + β), where ϑ is the
angle of incidence. This is the formula of Weyl and van der Pol, and holds for kR₂ ≫ 1. Any other
field is known along a straight track, from G = ∫ Q e^(−i k_x (x_n − x)) dk_x/2π.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.model.path import PathScene
from acoular_loeve._maths.model.path_kernel import trace_rays
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.numerics.simd import WIDTH, in_blocks, padded
from acoular_loeve._maths.numerics.simd_fft import next_size, output_order, twiddles
from acoular_loeve._maths.propagation.ground import GroundField

from .echo_kernel import Echoes, along_track, fill_excesses
from .table import WavenumberNodes

#: Γ has nodes at this step in ln R₂, and this many in √cos ϑ, which crowds them near grazing.
_LOG_STEP, _COSINES = 0.1, 48
#: The integral over k_x is whole up to the first sine, or this far beyond the greatest angle that
#: is used. It fades out before it meets its singularity.
_FLAT, _SPARE, _ZERO = 0.94, 0.03, 0.975
#: The largest change of an echo's phase between two nodes in x. The error is then 1 % of the echo.
_PHASE_STEP = 0.3
#: A path that is longer by d has a sine that is less by up to this times d/r.
_SINE_PER_DETOUR = 0.385
#: The table of Q is spaced for frequencies down to this fraction of the highest.
_FINEST = 1 / 16
#: A speed in m/s that shifts no frequency, for the table of Q.
_CREEP = 1e-3
#: The seconds over which a rate of change is taken.
_MOMENT = 0.01

_NO_REFLECTION, _NO_TABLE = np.zeros((0, 0, 0), np.complex64), np.zeros((0, 0, 0, 2, WIDTH), "f4")


class Lags(NamedTuple):
    """How the sound's arrival at the microphones differs from the direct one's at their centre."""

    #: The least and the greatest difference in seconds.
    earliest: float
    latest: float
    #: The greatest rms over the microphones of its rate of change.
    drift: float


def lags(scene: PathScene, highest: float) -> Lags:
    """Find the `Lags` within the scene's window, of all echoes that matter to `highest` Hz."""
    receivers = np.vstack([scene.centre, scene.mics.T])
    if isinstance(scene.field, GroundField):
        images = np.vstack([scene.mic_x, scene.field.plane.mirror(scene.mics[1:])])
        receivers = np.vstack([receivers, images.T])
    points, times = scene.glimpses
    moments = np.add.outer(times, [0, _MOMENT])[:, :, None]
    delay = trace_rays(scene.motion, scene.positions[points], receivers, moments)[0]
    lag = delay[:, :, 1:] - delay[:, :, :1]
    drift = np.sqrt((np.diff(lag, axis=1) ** 2).mean(axis=2).max()) / _MOMENT
    if scene.has_rays:
        return Lags(lag.min(), lag.max(), drift)
    detour = scene.field.detour(scene.rows, 2 * np.pi * highest / scene.c)
    turn = _SINE_PER_DETOUR * (detour / scene.distance.mean(axis=1)).max() * scene.speed / scene.c
    return Lags(lag.min(), lag.max() + detour.max() / scene.c, np.hypot(drift, turn / 2**0.5))


def mic_blocks(scene: PathScene) -> Floats:
    """Return the microphones' offsets in m from their centre, shape (3, blocks, WIDTH)."""
    offsets = padded(scene.mics - scene.centre.T, "edge")
    return np.ascontiguousarray(offsets.reshape(3, -1, WIDTH), dtype=np.float32)


def echoes_of(scene: PathScene, row: int, frequencies: Floats, sine: float) -> Echoes:
    """Prepare χ of one `row` up to an angle's `sine`, at equally spaced `frequencies` in Hz.

    If the scene has rays, the result serves all rows.
    """
    first, step = frequencies[0] / scene.c, (frequencies[1] - frequencies[0]) / scene.c
    echoes = Echoes(first, step, (0.0, 0.0, 0.0), 0.0, _NO_REFLECTION, _NO_TABLE, 0.0, 1.0)
    if not scene.has_rays:
        table, origin, spacing = _table(scene, row, frequencies, sine)
        return echoes._replace(table=table, origin=origin, spacing=spacing)
    if not isinstance(field := scene.field, GroundField):
        return echoes
    height = float(field.plane.height(scene.centre.T[1:])[0])
    y, z = field.plane.normal.tolist()
    echoes = echoes._replace(normal=(0.0, y, z), height=height)
    if field.admittance is None:
        return echoes
    farthest = scene.nearest.max() / np.sqrt(1 - sine**2) + 2 * height
    nodes = np.arange(
        np.floor(np.log(scene.nearest.min()) / _LOG_STEP), np.log(farthest) / _LOG_STEP + 1
    )
    f = np.maximum(np.abs(frequencies), 1.0)
    distance, cosine = np.exp(nodes * _LOG_STEP), np.linspace(0, 1, _COSINES)[:, None] ** 2
    k = 2 * np.pi * f / scene.c
    factor = reflection_factor(distance[:, None, None], cosine, k, field.admittance(f))
    factor = np.where(frequencies < 0, factor.conj(), factor).astype(np.complex64)
    return echoes._replace(reflection=factor, origin=nodes[0] * _LOG_STEP, spacing=_LOG_STEP)


def excess(scene: PathScene, echoes: Echoes, places: Floats, count: int) -> Complexes:
    """Compute χ at the first `count` frequencies for `places` (n, 3); (n, count, mics).

    χ = G/G_free is what the surroundings do to the direct sound. The `places` are in m, in track
    coordinates, and the frequencies are those of the `echoes`.
    """
    mics = mic_blocks(scene)
    lanes = np.empty((len(places), count, mics.shape[1], 2, WIDTH), dtype=np.float32)
    fill_excesses(echoes, mics, places - scene.centre, lanes)
    out = np.empty((*lanes.shape[:3], WIDTH), dtype=np.complex64)
    out.real, out.imag = lanes[:, :, :, 0], lanes[:, :, :, 1]
    return out.reshape(len(places), count, -1)[:, :, : len(scene.mic_x)]


def reflection_factor(
    distance: Floats, cosine: Floats, k: Floats, admittance: Complexes
) -> Complexes:
    """Return Γ for arrays that broadcast against each other.

    They are the image's distance R₂ in m, cos ϑ, the wavenumber in rad/m and β = ρc/Z.
    """
    root, beta = np.sqrt(0.5j * distance * k), admittance.conj()
    return (1 + 2j * np.sqrt(np.pi) * beta * root * special.wofz(root * (cosine + beta))).conj()


def _table(
    scene: PathScene, row: int, frequencies: Floats, sine: float
) -> tuple[Floats, float, float]:
    """Tabulate χ of one row at nodes along x. Also returns the first node and the step in m.

    The `frequencies` are in Hz, and the nodes reach to the angle from broadside that has this
    `sine`. The table is that of `Echoes`.
    """
    flat = max(_FLAT, min(sine + _SPARE, (1 + sine) / 2))
    at_rest = Scene(
        scene.mic_x, np.zeros(1), np.zeros(1, dtype=int), scene.rows[:, [row]], scene.field,
        exponent=1.0, sin_max_angle=max(_ZERO, (1 + flat) / 2), ref=1.0, absorption=None,
        speed=_CREEP, wind=0.0, crosswind=np.zeros(2),
    )  # fmt: skip
    top = float(np.abs(frequencies).max())
    low = max(float(frequencies[0]), 0.0)
    nodes = WavenumberNodes.covering(at_rest, low, top, max(low, _FINEST * top))
    q_table = in_blocks(nodes.table(at_rest, np.zeros(1, dtype=int))[:, 0])

    distance, array_length = at_rest.distance[0], np.ptp(scene.mic_x)
    longest = 2 * nodes.carrier[0] - distance.min()
    rate = 2 * np.pi * top / scene.c * _SINE_PER_DETOUR * (longest - distance.max())
    # Amplitudes change too, if slowly.
    spacing = distance.min() / max(rate / _PHASE_STEP, 10)
    half = distance.max() * np.tan(np.arcsin(sine)) + spacing
    # No ghost from the next period reaches the nodes.
    period = half + array_length + longest * np.tan(np.arcsin(at_rest.sin_max_angle))
    size, count = next_size(period / spacing), int(2 * half / spacing) + 2
    offsets = padded(np.array([scene.mic_x - scene.centre[0, 0] + half, distance**2]), "edge")
    out = np.empty((count, len(frequencies), len(q_table), 2, WIDTH), dtype=np.float32)
    along_track(
        nodes.parameters(at_rest, 0, flat), q_table, nodes.carrier[0],
        offsets.reshape(2, -1, WIDTH).astype(np.float32), frequencies, spacing,
        twiddles(size), output_order(size), out,
    )  # fmt: skip
    return out, -half, spacing
