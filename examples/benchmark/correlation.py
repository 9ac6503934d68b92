"""The time of the paper's correlation map: against adaptive quadrature, and with the taper effect.

The map has 81 × 21 points and 4096 observations, so it needs 21 × 4096 integrals. The time of
scipy.integrate.quad is that of a random sample of them, scaled up. Each map starts from the samples
and from a new model, after the kernels are compiled. The store is off.
"""

import argparse
import time
import warnings
from itertools import pairwise

import acoular as ac

import numpy as np
from scipy import integrate, special

import acoular_loeve as al

SPEED, SAMPLE_FREQ, C = 100.0, 10_000.0, 343.0
TRACK = ac.Trajectory(points={0.0: (-50.0, 0.0, 0.0), 1.0: (50.0, 0.0, 0.0)})


def make_map(samples: ac.TimeSamples, mics: ac.MicGeom, duration: float) -> al.LoeveCorrelation:
    """The paper's map for a window in the middle of the record, with W_f = 32 Hz."""
    grid = ac.RectGrid(x_min=-8, x_max=8, y_min=-2, y_max=2, z=4, increment=0.2)
    window = {"start_t": (1 - duration) / 2, "duration": duration}
    return al.LoeveCorrelation(
        freq_data=al.LoeveSpectra(source=samples, bandwidth=32.0, **window),
        steer=al.MovingSteer25D(grid=grid, mics=mics, trajectory=TRACK, ref=1.0),
    )


def seconds(correlation: al.LoeveCorrelation) -> float:
    """The time of one map."""
    start = time.perf_counter()
    correlation.synthetic(1000)
    return time.perf_counter() - start


def by_quadrature(f: float, f2: float, x: np.ndarray, r: np.ndarray) -> complex:
    """γ for microphones at the offsets `x` and `r` from the source.

    It asks for only 1e-3 of π/(v r), which is about the accuracy of the map's own integrals.
    """

    def transfer(received: float, emitted: float, mic: int) -> complex:
        kx = 2 * np.pi * (received - emitted) / SPEED
        square = (2 * np.pi * received / C) ** 2 - kx**2
        z = abs(square) ** 0.5 * r[mic]
        q = -1j * np.pi * special.hankel2(0, z) if square > 0 else 2 * special.k0(z)
        return q * np.exp(-1j * kx * x[mic]) / SPEED

    def integrand(emitted: float) -> complex:
        return transfer(f, emitted, 0) * transfer(f2, emitted, 1).conjugate()

    singular = np.unique(np.outer([f, f2], [1 - SPEED / C, 1 + SPEED / C]))
    options = {"complex_func": True, "limit": 200, "epsabs": 1e-3 * np.pi / (SPEED * r[0]) / 5}
    ends = pairwise([singular[0] - 10, *singular, singular[-1] + 10])
    return sum(integrate.quad(integrand, a, b, **options)[0] for a, b in ends)


def time_quadrature(correlation: al.LoeveCorrelation, count: int) -> tuple[float, float]:
    """The seconds for one integral, and its largest difference from the model over π/(v r)."""
    steer, random = correlation.steer, np.random.default_rng(0)
    f, f2 = correlation.frequencies(1000)
    total = difference = 0.0
    for _ in range(count):
        point, (n, m) = random.integers(steer.grid.size), random.integers(len(f2), size=2)
        place = steer.grid.pos[:, point] + TRACK.location(0.0)
        offsets = steer.mics.pos[:, [n, m]] - place[:, None]
        # The source's x only turns the phase, so the integral is done for x = 0.
        x, r = steer.mics.pos[0, [n, m]], np.hypot(*offsets[1:])
        start = time.perf_counter()
        value = by_quadrature(f, f2[n, m, 0], x, r)
        total += time.perf_counter() - start
        value *= np.exp(2j * np.pi * (f - f2[n, m, 0]) * place[0] / SPEED)
        miss = abs(value - steer.loeve(f, f2[n, m, 0], point)[n, m])
        difference = max(difference, miss * SPEED * r[0] / np.pi)
    return total / count, difference


def main() -> None:
    """Print one row for each length of the window."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="8 microphones, one window, one run")
    quick = parser.parse_args().quick
    ac.config.global_caching = "none"
    warnings.filterwarnings("ignore", ".*has the period vT", al.LoeveWarning)
    # quad doubts some of its results at the singularities. They are checked below.
    warnings.filterwarnings("ignore", category=integrate.IntegrationWarning)
    mics = ac.MicGeom(pos_total=al.load_microphones("tub_vogel64").pos[:, :: 8 if quick else 1])
    noise = ac.WNoiseGenerator(sample_freq=SAMPLE_FREQ, num_samples=int(SAMPLE_FREQ), seed=1)
    source = al.PassBySource(signal=noise, loc=(2, 0, 4), mics=mics, trajectory=TRACK)
    samples = ac.TimeSamples(data=np.vstack(list(source.result(4096))), sample_freq=SAMPLE_FREQ)
    count, runs = (5, 1) if quick else (100, 3)
    for effect in (False, True):
        seconds(make_map(samples, mics, 0.0625).trait_set(taper_effect=effect))

    print(f"Best of {runs}; quad is scaled up from {count} integrals.")
    print("| T | map | with taper effect | quad, one integral | quad, map | quad / map |")
    print("|---|---|---|---|---|---|")
    worst = 0.0
    for duration in (0.125,) if quick else (0.0625, 0.25, 1.0):
        plain, tapered = (
            min(
                seconds(make_map(samples, mics, duration).trait_set(taper_effect=effect))
                for _ in range(runs)
            )
            for effect in (False, True)
        )
        one, difference = time_quadrature(make_map(samples, mics, duration), count)
        whole, worst = one * 21 * mics.num_mics**2, max(worst, difference)
        print(
            f"| {1000 * duration:g} ms | {plain:.2f} s | {tapered:.2f} s ({tapered / plain:.1f} ×) "
            f"| {1000 * one:.1f} ms | {whole:.0f} s | {whole / plain:.0f} |"
        )
    print(f"quad and MovingSteer25D.loeve differ by at most {worst:.1e} of π/(v r).")


if __name__ == "__main__":
    main()
