"""`MovingSteer25D.loeve` against quadrature, closed forms and the integral in emission time."""

import acoular as ac

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from passby import SMALL, PassBy, points
from scipy import integrate, signal

import acoular_loeve as al

C = 343.0

#: f, f′, v, x and r of two microphones, x of two sources, the width of a Gaussian density around
#: 1 kHz, and γ by adaptive Gauss-Kronrod quadrature.
REFERENCE = [
    (1000, 1000, 50, (0, 0), (4, 4), (0, 0), None, 0.01570796327+0.0j),
    (1000, 1010, 50, (0, 0), (4, 4), (0, 0), None, 0.0001030665434+2.679381975e-05j),
    (1000, 1000, 100, (-0.5, 0.5), (4, 4.1), (2, 2), None, 0.0004798632886-0.0002229796588j),
    (1000, 1030, 100, (-0.5, 0.5), (4, 4.1), (2, 2), None, 0.0001376668762+2.044499659e-05j),
    (1000, 970, 100, (-0.5, 0.5), (4, 4.1), (2, 2), None, -8.879013567e-10+1.043354158e-08j),
    (1000, 970, 100, (0.5, -0.5), (4, 4.1), (2, 2), None, 0.000186429099-0.0001896723686j),
    (1000, 1060, 100, (-0.7, 0.7), (4.05, 4), (-3, -3), None, 0.001408299268+0.0003078040323j),
    (1000, 1300, 50, (-20, 20), (4, 4), (0, 0), None, -0.0001539041124-0.0003563496837j),
    (4000, 4050, 50, (0, 1), (7.5, 7.6), (1, 1), None, -0.0002015168121+0.0008718503622j),
    (200, 201, 10, (0, 1), (2, 2.2), (0, 0), None, 0.0434599727+0.05965549033j),
    (1000, 1040, 100, (-0.5, 0.5), (4, 4.1), (2, 2), 100, -0.000373744602-8.924725325e-06j),
    (1000, 1040, 100, (-0.5, 0.5), (4, 4.1), (2, 3.2), None, -2.872412595e-09+1.550853077e-09j),
]  # fmt: skip

MICS = np.array([[-0.6, 0.1, 0.7], [0.3, -0.4, 0.1], [0.0, 0.1, -0.05]])
SOURCES = np.array([[1.3, 0.5, 4.0], [2.1, -0.3, 4.4]])


def make_steer(speed, mics=MICS, sources=SOURCES, **settings):
    track = ac.Trajectory(points={0.0: (0.0, 0.0, 0.0), 1.0: (speed, 0.0, 0.0)})
    geometry = ac.MicGeom(pos_total=np.array(mics, dtype=float))
    settings = {"ref": 1.0, **settings}
    return al.MovingSteer25D(grid=points(*sources), mics=geometry, trajectory=track, **settings)


def two_mics(speed, x, r, sources=(0.0,), **settings):
    return make_steer(speed, [x, [0, 0], r], [(place, 0, 0) for place in sources], **settings)


def gauss(width, centre=1000.0):
    return lambda f: np.exp(-(((f - centre) / width) ** 2) / 2)


def miss(values, expected):
    return np.abs(values - expected).max() / np.abs(expected).max()


def in_emission_time(f, f2, speed, x, r):
    """∫ e^(−2πi (f t_n − f′ t_m)) / (R_n R_m) dτ for a source that is at x = 0 at τ = 0.

    The tails are turned into the half plane in which the integrand decays.
    """

    def integrand(place):
        ranges = [np.sqrt((place - x[i]) ** 2 + r[i] ** 2) for i in (0, 1)]
        gap = (x[1] - x[0]) * (2 * place - x[0] - x[1]) + r[0] ** 2 - r[1] ** 2
        turns = (f - f2) * (place / speed + ranges[1] / C) + f * gap / sum(ranges) / C
        return np.exp(-2j * np.pi * turns) / (ranges[0] * ranges[1] * speed)

    nodes, weights = np.polynomial.legendre.leggauss(20)

    def along(cuts):
        half = np.diff(cuts)[:, None] / 2
        return np.sum(integrand(cuts[:-1, None] + half * (1 + nodes)) * half * weights)

    size = max(*r, *np.abs(x))
    end = 3 * size * (1 + np.sqrt(f * size / C))
    count = 400 + int(abs(f - f2) * 4 * end / speed + 4 * end / min(r) + 8 * f * size / C)
    ray = np.append(0, np.geomspace(1e-3, 1e13, 400)) * np.exp(-0.6j * np.sign(f - f2))
    return along(np.linspace(-end, end, count)) + along(end + ray) - along(-end - ray.conj())


@pytest.mark.parametrize(("f", "f2", "speed", "x", "r", "sources", "width", "value"), REFERENCE)
def test_reference_values(f, f2, speed, x, r, sources, width, value):
    model = two_mics(speed, x, r, sources).loeve(f, f2, 0, 1, psd=width and gauss(width))
    assert abs(model[0, 1] - value) < 1e-7 * np.pi / (speed * r[0])


@pytest.mark.parametrize("speed", [5.0, 30.0, 110.0])
@pytest.mark.parametrize("f", [100.0, 1000.0, 10000.0])
def test_closed_form(speed, f):
    r = np.array([1.0, 30.0])
    power = two_mics(speed, (0.3, -1.0), r, (2.0,)).loeve(f, f, 0).diagonal()
    np.testing.assert_allclose(power, np.pi / (speed * r), rtol=1e-7)


@given(
    speed=st.floats(5, 110),
    f=st.floats(100, 10000),
    r=st.floats(1, 30),
    gap=st.floats(-2, 2),
    share=st.floats(-0.3, 1.2),
)
def test_emission_time_form(speed, f, r, gap, share):
    x, r = (0.4, 0.4 + gap), (r, r + 0.2)
    f2 = f * (1 + share * speed / C * gap / np.hypot(r[0], gap))
    model = two_mics(speed, x, r).loeve(f, f2, 0)[0, 1]
    assert abs(model - in_emission_time(f, f2, speed, x, r)) < 1e-7 * np.pi / (speed * r[1])


@pytest.mark.parametrize("gap", [0.0, 1e-13, -1e-10, 1e-7, -1e-4, 1e-2])
@pytest.mark.parametrize("ratio", [1.0, (C + 50) / (C - 50), (C - 50) / (C + 50)])
def test_coinciding_singularities(ratio, gap):
    x, r = np.array([-15.0, 15.0]) * np.sign(ratio - 1) + [0, 0.5], (1.0, 1.3)
    f, f2 = 200.0, 200.0 * ratio * (1 + gap)
    expected, scale = in_emission_time(f, f2, 50.0, x, r), np.pi / (50 * 1.3)
    assert abs(expected) > 1e-4 * scale
    assert abs(two_mics(50.0, x, r).loeve(f, f2, 0)[0, 1] - expected) < 1e-7 * scale


def test_distant_frequencies_are_uncorrelated():
    assert not make_steer(20.0).loeve(1000, 3000, 0, psd=gauss(500)).any()


@given(f=st.floats(300, 3000), shift=st.floats(-30, 30))
def test_swapping_conjugates(f, shift):
    steer = make_steer(70.0)
    swapped = steer.loeve(f + shift, f, 1, 0).conj().T
    np.testing.assert_allclose(steer.loeve(f, f + shift, 0, 1), swapped, atol=1e-10)


@pytest.mark.parametrize(
    ("psd", "kinks"),
    [
        (lambda f: 1.0 if 931.7 < f < 1043.2 else 0.0, [931.7, 1043.2]),
        (gauss(0.3, 987.0), [985, 989]),
        (lambda f: np.interp(f, [900, 970, 1100], [0, 3, 0]), [900, 970, 1100]),
    ],
)
def test_rough_densities(psd, kinks):
    steer = make_steer(80.0, conv_exponent=2.0)

    def integrand(emitted):
        first, second = (steer.moving_transfer(f, emitted, 0) for f in (1000, 1012))
        return psd(emitted) * np.outer(first, second.conj())

    expected = integrate.quad_vec(integrand, kinks[0], kinks[-1], points=kinks, epsrel=1e-8)[0]
    assert miss(steer.loeve(1000, 1012, 0, psd=psd), expected) < 1e-6


def test_levels_refer_to_ref():
    unit = make_steer(60.0).loeve(800, 805, 0, 1)
    distances = np.hypot(SOURCES[:, 1], SOURCES[:, 2])
    assert (
        miss(make_steer(60.0, ref=[0, 0, 0]).loeve(800, 805, 0, 1), unit * distances.prod()) < 1e-9
    )


def test_tails_through_zero_frequency_stay_finite():
    """With e = 2 the exact value is ∫ dτ / (R (1 − M_r))²; the model has a far-field factor."""
    mach = 100 / C
    power = two_mics(100.0, (0, 1), (1.0, 1.0), conv_exponent=2.0).loeve(200, 200, 0)[0, 0]
    assert power == pytest.approx(np.pi / 100 / (1 - mach**2) ** 1.5, rel=0.02)


GROUND = al.Ground((0, -1.2, 0), (0, 1, 0))
IMAGES = np.array([SOURCES[0], SOURCES[0] * [1, -1, 1] - [0, 2.4, 0]])


def test_rigid_ground_is_an_image_source():
    free = make_steer(60.0, sources=IMAGES)
    expected = sum(free.loeve(900, 915, i, j) for i in (0, 1) for j in (0, 1))
    assert miss(make_steer(60.0, propagation=GROUND).loeve(900, 915, 0), expected) < 1e-5


def silence(rate=8000.0, **settings):
    samples = ac.TimeSamples(data=np.zeros((int(rate), 3)), sample_freq=rate)
    return al.LoeveSpectra(source=samples, **settings)


def expected_estimate(f, f2, speed, firsts, seconds, start, tapers, psd=None, exponent=1):
    """E[γ̂] from the covariance of the sampled signals; each side is a sum over coherent sources."""
    rate, length = 8000.0, tapers.shape[1]
    times = start + np.arange(length) / rate
    emitted = np.arange(1.0, 3000.0, 2.0)
    density = 2.0 * (np.ones_like(emitted) if psd is None else psd(emitted))

    def tapered(frequency, sources, sign):
        """z_nk for each emitted tone, shape (mics, K, emitted)."""
        total = 0
        for source in sources:
            ahead = source[0] + speed * times - MICS[0][:, None]
            across = ((source[1:, None] - MICS[1:]) ** 2).sum(axis=0)[:, None]
            mach = speed / C
            root = np.sqrt(ahead**2 + (1 - mach**2) * across)
            distance = (root - mach * ahead) / (1 - mach**2)
            gain = (distance / root) ** exponent / distance
            tones = np.exp(sign * 2j * np.pi * (times - distance / C)[:, :, None] * emitted)
            weights = gain[:, None] * tapers * np.exp(-2j * np.pi * frequency * times)
            total = total + weights @ tones
        return total

    halves = (
        np.einsum("nke,mke->nm", tapered(f, firsts, s) * d, tapered(f2, seconds, s).conj())
        for s, d in ((1, density), (-1, density.conj()))
    )
    return sum(halves) / (rate * len(tapers))


def slepians(length, count):
    return signal.windows.dpss(length, count / 2, count, norm=2)


@pytest.mark.parametrize(
    ("f2", "ind2", "psd", "exponent"),
    [
        (1000.0, None, None, 1),
        (1037.0, None, None, 2),
        (980.0, 1, None, 0),
        (1020.0, 0, gauss(100), 1),
        (1020.0, 0, gauss(4, 950), 2),
        (1000.0, 0, gauss(30, 1900), 1),
        (985.0, 1, lambda f: gauss(150)(f) * np.exp(0.004j * f), 1),
    ],
)
def test_taper_effect_is_the_expected_estimate(f2, ind2, psd, exponent):
    sources = SOURCES - [9.0, 0, 0]
    steer = make_steer(90.0, sources=sources, conv_exponent=exponent)
    spectra = silence(start_t=0.07, duration=0.05, num_tapers=4)
    expected = expected_estimate(
        1000.0, f2, 90.0, sources[:1], sources[[ind2 or 0]], 0.07, slepians(400, 4), psd, exponent
    )
    assert miss(steer.loeve(1000, f2, 0, ind2, psd, spectra), expected) < 4e-3


@pytest.mark.parametrize("start", [0.07, 0.2])
def test_taper_effect_over_ground(start):
    images = IMAGES - [9.0, 0, 0]
    steer = make_steer(90.0, sources=images[:1], propagation=GROUND)
    spectra = silence(start_t=start, duration=0.05, num_tapers=8)
    expected = expected_estimate(1000.0, 1010.0, 90.0, images, images, start, slepians(400, 8))
    assert miss(steer.loeve(1000, 1010, 0, spectra=spectra), expected) < 5e-3


WIND = ac.UniformFlowEnvironment(ma=0.15, fdv=(-0.6, 0.3, 0.7))


@pytest.mark.parametrize(
    "settings",
    [
        {"env": WIND, "conv_exponent": 2.0},
        {"absorption": al.AirAbsorption(humidity=10.0)},
        {"propagation": al.Ground((0, -1.2, 0), (0, 1, 0), flow_resistivity=2e5)},
    ],
)
@pytest.mark.parametrize("psd", [None, gauss(200, 2000)])
def test_long_flat_window_sees_the_whole_pass(settings, psd):
    steer = make_steer(100.0, sources=SOURCES - [50.0, 0, 0], **settings)
    spectra = silence()
    height = spectra._records()[0].tapers.max() ** 2 * 8000
    whole = steer.loeve(2000, 2050, 0, psd=psd)
    assert miss(steer.loeve(2000, 2050, 0, psd=psd, spectra=spectra), height * whole) < 1e-2


def test_barrier():
    wall = [[0, 0, 0, 0], [-1.2, 0, 0, -1.2], [2.0, 2.0, 2.1, 2.1]]
    steer = make_steer(100.0, sources=SOURCES - [50.0, 0, 0], propagation=al.BEM25D([wall], GROUND))
    spectra, whole = silence(), steer.loeve(500, 510, 0)
    height = spectra._records()[0].tapers.max() ** 2 * 8000
    assert miss(steer.loeve(500, 510, 0, spectra=spectra), height * whole) < 3e-2
    steer.propagation = GROUND
    assert miss(steer.loeve(500, 510, 0), whole) > 0.3


@pytest.mark.parametrize("psd", [None, gauss(100)])
def test_taper_effect_of_an_average(psd):
    members = [
        silence(start_t=0.3, duration=0.05, num_tapers=4),
        silence(start_t=0.1, duration=0.05, num_tapers=4),
        silence(start_t=0.0, duration=0.08, num_tapers=3),
    ]
    origins, f, f2 = [0.31237, 0.1, 0.05], 1000.0, 1015.0
    terms = [
        make_steer(90.0, sources=SOURCES - [90 * t, 0, 0]).loeve(f, f2, 0, psd=psd, spectra=member)
        * np.exp(2j * np.pi * (f - f2) * t)
        for member, t in zip(members, origins, strict=True)
    ]
    average = al.LoeveAverage(spectra=members, time_origins=origins)
    assert miss(make_steer(90.0).loeve(f, f2, 0, None, psd, average), np.mean(terms, axis=0)) < 2e-3


def test_simulated_pass_bys_in_wind_have_the_expected_value():
    scene = PassBy(duration=0.1, mics=SMALL, direction=(-1.0, 0.2, 0.0), physics={"env": WIND})
    place = (0.7, 0.4, 3.0)
    records = [scene.record((place, scene.white(seed))) for seed in range(150)]
    average = al.LoeveAverage(spectra=[al.LoeveSpectra(source=r, num_tapers=12) for r in records])
    model = scene.steer(points(place)).loeve(1000, 1020, 0, spectra=average) / 4000
    scale = np.vdot(model, average.loeve(1000, 1020)) / np.vdot(model, model)
    assert abs(scale - 1) < 0.08


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"f": 0.0}, ValueError, "positive"),
        ({"f2": np.nan}, ValueError, "positive"),
        ({"ind2": 2}, IndexError, "no index 2"),
        ({"psd": 2.0}, TypeError, "function"),
        ({"psd": lambda f: 1000 - f}, ValueError, "not negative"),
        ({"psd": lambda f: f * np.nan}, ValueError, "finite"),
        ({"spectra": ac.PowerSpectra()}, TypeError, "LoeveSpectra"),
        ({"f": 4100.0, "spectra": silence()}, ValueError, "4000 Hz"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        make_steer(50.0).loeve(**{"f": 1000.0, "f2": 1000.0, "ind": 0, **arguments})
