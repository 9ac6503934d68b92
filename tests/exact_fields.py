"""Reference solutions for Q that use SciPy alone, and none of the package's code.

Points have the shape (2, n) and results the shape (len(k2), sources, mics). The time factor is
e^(+iωt), and k₂ is positive or negative imaginary. A surface obeys ∂Q/∂n = i `k_beta` Q, where
`k_beta` is the admittance ρc/Z times the wavenumber 2πf/c: a scalar, or one value for each k₂.
"""

import numpy as np
from scipy import integrate, interpolate, special


def free_q(k2, sources, mics):
    """−iπ H₀⁽²⁾(k₂ r)."""
    r = np.hypot(*(sources[:, :, None] - mics[:, None, :]))
    return -1j * np.pi * special.hankel2(0, np.multiply.outer(np.asarray(k2, complex), r))


def ground_q(k2, sources, mics, k_beta=0.0):
    """Above the plane where the first coordinate is zero, from the spectrum of plane waves.

    The heights of a source and a microphone must not both be zero.
    """
    k2 = np.asarray(k2, complex)
    rise = sources[0][:, None] + mics[0]
    run = sources[1][:, None] - mics[1]
    out = free_q(k2, sources, mics)
    for q, k, surface in zip(out, k2, np.broadcast_to(k_beta, k2.shape), strict=True):

        def waves(along, up, surface=surface):
            reflection = (up - surface) / (up + surface)
            return reflection * np.cos(along * run) * np.exp(-1j * up * rise)

        size = abs(k)
        end = np.arcsinh(1 + 30 / (size * rise.min()))
        if k.imag:
            q += 2 * _integral(lambda t, s=size: waves(s * np.sinh(t), -1j * s * np.cosh(t)), end)
        else:
            q += 2 * _integral(lambda t, s=size: waves(s * np.cosh(t), -1j * s * np.sinh(t)), end)
            q -= 2j * _integral(lambda t, s=size: waves(s * np.sin(t), s * np.cos(t)), np.pi / 2)
    return out


def _integral(function, end):
    return integrate.quad_vec(function, 0, end, epsabs=1e-10, epsrel=1e-9, norm="max")[0]


def cylinder_q(k2, sources, mics, center, radius, k_beta=0.0):
    """Around a circular cylinder, from the series of cylindrical waves.

    Either the sources or the microphones may lie on the surface.
    """
    k = np.asarray(k2, complex)[:, None]
    surface = 1j * np.broadcast_to(k_beta, k.shape[:1])[:, None]
    source, mic = ((p[0] - center[0]) + 1j * (p[1] - center[1]) for p in (sources, mics))
    angle = np.angle(source)[:, None] - np.angle(mic)
    decay = np.log(abs(source).min() * abs(mic).min() / radius**2)
    size = abs(k).max() * radius
    # H_n(k r) / H_n(k a) and H_(n+1) / H_n are carried by recurrence, since H_n itself overflows.
    z = k * np.concatenate([[radius], abs(source), abs(mic)])
    step = special.hankel2e(1, z) / special.hankel2e(0, z)
    outgoing = special.hankel2(0, z)
    a = z[:, :1]
    wall, outgoing = outgoing[:, :1].copy(), outgoing / outgoing[:, :1]
    out = free_q(k2, sources, mics)
    for n in range(int(size + 4 * size ** (1 / 3) + 4 + 16 / decay)):
        with np.errstate(all="ignore"):
            regular = k * special.jvp(n, a) - surface * special.jv(n, a)
            product = regular * wall
            wall = wall * step[:, :1]
        # Far beyond the turning point, J_n H_n tends to i/(πn).
        limit = (n / radius - surface) * 1j / (np.pi * max(n, 1))
        product = np.where(abs(wall) < 1e200, product, limit)
        weight = (2 if n else 1) * product / (n / radius - k * step[:, :1] - surface)
        to_source, to_mic = np.split(outgoing[:, 1:], [source.size], axis=1)
        out += 1j * np.pi * (weight * to_source)[:, :, None] * to_mic[:, None] * np.cos(n * angle)
        outgoing = outgoing * step / step[:, :1]
        step = 2 * (n + 1) / z - 1 / step
    return out


def polygon(center, radius, count):
    """The vertices of the regular polygon that has a circle's area."""
    angle = 2 * np.pi * np.arange(count) / count
    reach = radius / np.sqrt(np.sinc(2 / count))
    return np.array([center[0] + reach * np.cos(angle), center[1] + reach * np.sin(angle)])


def half_plane_q(k2, sources, mics, edge):
    """Around a rigid half plane that hangs from `edge` towards lower first coordinates.

    This is Macdonald's exact solution, for real k₂. The source and its image in the screen each
    give ∫ e^(−i k₂ R cosh t) dt from −asinh(2 √(r r′) cos((θ ∓ θ′)/2) / R) to infinity.
    """
    k = np.asarray(k2, float)[:, None, None]
    source, mic = (-(p[0] - edge[0]) + 1j * (p[1] - edge[1]) for p in (sources, mics))
    r, r0 = abs(mic), abs(source)[:, None]
    theta, theta0 = np.angle(mic) % (2 * np.pi), np.angle(source)[:, None] % (2 * np.pi)
    x, w = special.roots_legendre(400)
    out = 0
    for angle in (theta - theta0, theta + theta0):
        distance = np.sqrt(r**2 + r0**2 - 2 * r * r0 * np.cos(angle))
        end = np.arcsinh(2 * np.sqrt(r * r0) * np.cos(angle / 2) / distance)
        phase = (k * distance)[..., None] * np.cosh(end[..., None] * (x + 1) / 2)
        out += -0.5j * np.pi * special.hankel2(0, k * distance) + np.exp(-1j * phase) @ w * end / 2
    return out


def barrier_q(k2, sources, mics, edge):
    """Behind a thin rigid barrier on the rigid ground where the first coordinate is zero.

    The sum of the four paths over `edge`. It leaves out waves that are diffracted more than once,
    so the barrier must be several wavelengths high.
    """
    flip = np.array([[-1.0], [1.0]])
    return sum(
        half_plane_q(k2, source, mic, edge)
        for source in (sources, flip * sources)
        for mic in (mics, flip * mics)
    )


def pass_by(q, signal, sample_freq, band, speed, ahead, c=343.0, wind=0.0):
    """The samples (time, mics) of a monopole that moves along x, from its field `q(k2)` (k2, mics).

    The source is `ahead` (mics,) of the microphones at t = 0, and emits the part of `signal` that
    lies in `band`. Each emitted line f̃ gives p(t) = (1/2π) ∫ Q e^(i(2πf̃t + k_x(ahead + vt))) dk_x,
    here without the sound from beyond 80° off broadside, and repeating with the record's length.
    A `wind` along x, in m/s, lowers the frequency in the air by its speed times k_x/2π.
    """
    count, mach = len(signal), speed / c
    f, emitted = np.fft.rfftfreq(count, 1 / sample_freq), np.fft.rfft(signal)
    nodes = np.linspace(0.1 * band[0], 1.2 * band[1], 160) * 2 * np.pi / c
    field = interpolate.CubicSpline(nodes, q(nodes))
    received = np.zeros((len(f), len(ahead)), complex)
    for line in np.flatnonzero((band[0] <= f) & (f <= band[1])):
        in_air = f - wind / speed * (f - f[line])
        heard = np.flatnonzero(abs(f - f[line]) < 0.985 * mach * in_air)
        k, kx = 2 * np.pi * in_air[heard] / c, 2 * np.pi * (f[heard] - f[line]) / speed
        fade = np.clip((0.985 - abs(kx / k)) / 0.05, 0, 1)[:, None]
        waves = fade * field(np.sqrt(k**2 - kx**2)) * np.exp(1j * np.outer(kx, ahead))
        received[heard] += emitted[line] * waves * f[1] / speed
    return np.fft.irfft(received, count, axis=0)
