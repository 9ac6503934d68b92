"""What the propagation models cost, and how right they are.

The exact solutions and the simulated pass-bys are those of the tests, so this script needs the
project's `tests` folder.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import acoular as ac

import numpy as np
from measuring import print_header, print_row
from scipy import special

import acoular_loeve as al
from acoular_loeve._cache import q_tables

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import exact_fields as exact
from passby import VOGEL, PassBy, db, peak, rect

#: Heights and distances of the points at which Q is compared.
MICS = np.array([[0.3, 1.5, 2.7], [0.0, 0.1, -0.2]])
ROWS = np.array([[0.2, 1.0, 2.5, 1.5], [4.0, 3.5, 3.0, 2.6]])


def in_space(points: np.ndarray) -> np.ndarray:
    """Points of the cross-section, with x = 0."""
    return np.vstack([np.zeros(points.shape[1]), points])


def wall(bottom: float, top: float, near: float, far: float) -> np.ndarray:
    """The contour of a rectangle."""
    return in_space(np.array([[bottom, top, top, bottom], [near, near, far, far]]))


def cost(quick: bool) -> None:
    """The time of the beamformer's map of the 'paper' scene, from samples in memory."""
    passby, grid = PassBy(100.0, 1.0, 10_000.0), rect((-8, 8), (-2, 2), 4)
    samples = passby.record(((0, 1, 4), passby.white(1)))
    band, repeats = ([500, 700], 1) if quick else ([500, 2000], 7)

    def seconds(model: al.FreeField | al.Ground | al.BEM25D) -> float:
        q_tables._tables.clear()  # as in a new process
        start = time.perf_counter()
        passby.map(samples, grid, steer={"propagation": model}, cached=False).synthetic(1000, band)
        return time.perf_counter() - start

    def barrier(**traits: float) -> al.BEM25D:
        return al.BEM25D([wall(-2, 0, 2, 2.1)], al.Ground((0, -2, 0), (0, 1, 0)), **traits)

    cases = {
        "free field": (al.FreeField(), repeats),
        "rigid ground": (al.Ground((0, -2, 0), (0, 1, 0)), repeats),
        "grass": (al.Ground((0, -2, 0), (0, 1, 0), 2e5), repeats),
        "2 m barrier, first map": (barrier(cached=False), 1 if quick else 3),
        "2 m barrier, table in the store": (barrier(), repeats),
        "absorbing barrier, first map": (barrier(flow_resistivity=2e4, cached=False), 1),
        "absorbing barrier, table in the store": (barrier(flow_resistivity=2e4), repeats),
    }
    print_header(f"Map from {band[0]} to {band[1]} Hz", "Times the free field")
    with tempfile.TemporaryDirectory() as folder:
        ac.config.cache_dir, ac.config.global_caching = folder, "individual"
        times = {}
        for name, (model, count) in cases.items():
            seconds(model)  # compiles the kernels and fills the store
            times[name] = np.median([seconds(model) for _ in range(count)])
            print_row(name, f"{times[name] / times['free field']:.1f}")
    ac.config.global_caching = "none"


def fields() -> None:
    """The largest errors of Q from the boundary elements."""
    print()
    print_header("Q from `BEM25D`", "Largest error")
    center, radius = (1.2, 2.0), 0.5
    contour = in_space(exact.polygon(center, radius, 128))
    resonances = np.array([*special.jn_zeros(0, 2), *special.jnp_zeros(1, 2)]) / radius
    for name, z in (("rigid", None), ("Z = (2 − 1.5i) ρc", 2 - 1.5j)):
        model = al.BEM25D([contour], impedance=z and (lambda f, z=z: z))
        errors = []
        for k2 in [1e-4, 0.7, *resonances, 30.0, -0.01j, -2j]:
            k = max(1.2 * abs(k2), 3.0)
            q = model.solve(k2, k * 343 / (2 * np.pi), in_space(ROWS), in_space(MICS))
            series = exact.cylinder_q([k2], ROWS, MICS, center, radius, k / z if z else 0)
            errors.append(abs(q / series - 1).max())
        print_row(f"cylinder, {name}", f"{100 * max(errors):.2f} %")

    def behind(k2: float, thickness: float, refinement: float = 1.0) -> np.ndarray:
        contour = wall(0, 2, 2 - thickness / 2, 2 + thickness / 2)
        model = al.BEM25D([contour], al.Ground((0, 0, 0), (0, 1, 0)), refinement=refinement)
        return model.solve(k2, None, in_space(ROWS), in_space(MICS))

    ratios = [behind(k2, 1e-3) / exact.barrier_q([k2], ROWS, MICS, (2, 2)) for k2 in (9, 18, 37)]
    print_row("2 m barrier, 1 mm thick", f"{abs(db(np.abs(ratios) ** 2)).max():.2f} dB")
    best, free = behind(12.0, 0.1, 5.0), exact.free_q([12.0], ROWS, MICS)
    for refinement in (1.0, 2.0):
        error = abs((behind(12.0, 0.1, refinement) - best) / free).max()
        print_row(f"10 cm thick, `refinement` {refinement:g} against 5", f"{100 * error:.3f} %")


def compare(
    label: str,
    passby: PassBy,
    records: list,
    grid: ac.Grid,
    place: np.ndarray,
    f: float,
    model: object,
) -> None:
    """Print the errors of NNLS with a model and with the free field, over several records."""
    near, parts = np.linalg.norm(grid.pos.T - place, axis=1) < 0.3, []
    for steer in ({"propagation": model}, {}):
        maps = [passby.map(r, grid, al.LoeveNNLS, steer=steer).synthetic(f, 3) for r in records]
        powers = np.array([values.ravel()[near].sum() for values in maps]) + 1e-12
        along, up = np.abs([peak(grid, values) - place for values in maps]).max(axis=0)[:2]
        mean, spread = passby.level_error(powers.mean(), f), 4.34 * powers.std() / powers.mean()
        parts.append(f"{mean:+7.1f} ±{spread:4.1f} dB, {along:.1f} m, {up:.1f} m")
    print(f"{label:<18}", *parts, sep="   ")


def levels(quick: bool) -> None:
    """The errors of NNLS over ground and behind a cylinder."""
    seeds, passby = range(1 if quick else 12), PassBy(25.0, 0.8)
    print(f"\nNNLS within 0.3 m of the source, {len(seeds)} pass-bys: error of the mean level,")
    print(
        "standard deviation, and the peak's largest miss in x and y. Right model, then free field"
    )
    ground, grid = al.Ground((0, -1.2, 0), (0, 1, 0)), rect((-0.6, 1.4), (-1.1, 1.2), 4, step=0.1)
    for height in (0.1,) if quick else (0.1, 0.3, 0.5, 1.0, 2.0):
        place = np.array([0.4, height - 1.2, 4])
        records = [passby.record((place, passby.white(seed)), ground=ground) for seed in seeds]
        for f in (1000.0, 2000.0):
            compare(f"{height} m, {f:.0f} Hz", passby, records, grid, place, f, ground)

    place, center, radius = np.array([0.4, 0.2, 4]), (0.1, 2.5), 0.5
    passby = PassBy(60.0, 0.6)
    ahead = place[0] - passby.speed * passby.duration / 2 - VOGEL.pos[0]

    def series(k2: np.ndarray) -> np.ndarray:
        return exact.cylinder_q(k2, place[1:, None], VOGEL.pos[1:], center, radius)[:, 0]

    records = []
    for seed in seeds:
        signal, rate = passby.white(seed).signal(), passby.sample_freq
        data = exact.pass_by(series, signal, rate, (650, 1350), passby.speed, ahead)
        records.append(ac.TimeSamples(data=data, sample_freq=rate))
    model = al.BEM25D([in_space(exact.polygon(center, radius, 64))])
    grid = rect((-0.6, 1.4), (-0.8, 1.2), 4)
    compare("cylinder, 1000 Hz", passby, records, grid, place, 1000.0, model)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a narrow band and one pass-by")
    parser.add_argument("--no-levels", action="store_true", help="leave out the pass-bys")
    options = parser.parse_args()
    cost(options.quick)
    fields()
    if not options.no_levels:
        levels(options.quick)
