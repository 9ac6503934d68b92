"""What an inversion lists on imperfect arrays, for close and weak sources, and on long vehicles.

Errors are in dB against the expected level, so they include the scatter of the sources' own noise.
Each is given as the median and the 90th percentile of its size, over sources, bands and pass-bys.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import acoular as ac

import numpy as np
from field import CAR, FLYOVER, IMPERFECTIONS, LOCAL_TRAIN, C, FieldScene
from measuring import print_table
from scenes import SCENES, Scene
from scipy import optimize, spatial

import acoular_loeve as al

#: The Rayleigh distance of the car's scene at 2 kHz.
RAYLEIGH = 1.22 * C / 2000 * CAR.distance / CAR.mics.aperture
#: Sound around 2 kHz only, so that no higher band helps to resolve it.
NARROW = replace(CAR, bands=(2000.0,), spectrum=(1600.0, 2500.0))
WIDE = replace(NARROW, spectrum=(1200.0, 3200.0))
LINE = replace(CAR, name="line", sources=tuple((x, -0.5, -18.0) for x in np.linspace(-3, 3, 61)))


@dataclass(frozen=True)
class Outcome:
    """One list against the truth."""

    entries: int
    #: For each true source and band; NaN if the source is missing.
    errors: np.ndarray
    is_bound: np.ndarray
    #: The levels of the other entries, relative to the loudest.
    false: np.ndarray
    seconds: float


def judge(scene: FieldScene | Scene, method: type, seed: int, radius: float) -> Outcome:
    """An entry is true within `radius` of a source that no nearer entry has taken."""
    samples = scene.record(seed)
    start = time.process_time()
    found = scene.mapper(method, samples).sources(scene.bands)
    seconds, places = time.process_time() - start, scene.places.T
    if isinstance(scene, Scene):
        levels = ac.L_p(np.array([scene.power(source) for source in scene.sources]))
    elif scene.name == "line":
        places, levels = places.mean(axis=0)[None], scene.levels[:1, None] + 10 * np.log10(61)
    else:
        levels = scene.levels[:, None]
    distance = spatial.distance.cdist(places, np.reshape([s.position for s in found], (-1, 3)))
    errors = np.full((len(places), len(scene.bands)), np.nan)
    is_bound, true = np.zeros(errors.shape, dtype=bool), set()
    for i, j in zip(*optimize.linear_sum_assignment(np.minimum(distance, radius)), strict=True):
        if distance[i, j] < radius:
            errors[i], is_bound[i] = found[j].band_levels - levels[i], found[j].is_upper_bound
            true.add(j)
    loudest = max((source.level for source in found), default=0.0)
    false = np.array([s.level - loudest for j, s in enumerate(found) if j not in true])
    return Outcome(len(found), errors, is_bound, false, seconds)


def pair(part: float, seed: int, scene: FieldScene = NARROW) -> FieldScene:
    """Two equal sources some `part` of the Rayleigh distance apart, and one 40 dB down."""
    angle = seed * np.pi * 0.618
    half = part * RAYLEIGH / 2 * np.array([np.cos(angle), np.sin(angle)])
    both = [(*np.add((0.23, -0.31), side * half), 0.0) for side in (1, -1)]
    return replace(scene, sources=(*both, (-2.6, 0.9, -40.0)))


def square(part: float, _: int) -> FieldScene:
    """Four equal sources on a square whose side is some `part` of the Rayleigh distance."""
    corners = part * RAYLEIGH * np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) + (0.23, -0.31)
    return replace(NARROW, sources=tuple((x, y, 0.0) for x, y in corners))


Case = tuple[Callable[[int], FieldScene | Scene], float]
#: For each name, the scene of a seed and the radius within which an entry is true.
CASES: dict[str, Case] = {
    **{name: (lambda _, name=name: CAR.under(name), 0.45) for name in IMPERFECTIONS},
    "0 dB SNR": (lambda _: replace(CAR, snr=0.0), 0.45),
    "noise": (lambda _: replace(CAR, sources=()), 0.45),
    "flyover": (lambda _: FLYOVER, 1.0),
    "pair, 1/3": (lambda seed: pair(1 / 3, seed), RAYLEIGH / 6),
    "pair, 1/3, wide": (lambda seed: pair(1 / 3, seed, WIDE), RAYLEIGH / 6),
    "pair, 1/4": (lambda seed: pair(1 / 4, seed), RAYLEIGH / 8),
    "square, 1/2": (lambda seed: square(1 / 2, seed), RAYLEIGH / 4),
    "local train": (lambda _: LOCAL_TRAIN, 0.45),
    "train": (lambda _: SCENES["train"], 0.45),
    "line": (lambda _: LINE, 0.45),
}


def spread(errors: np.ndarray) -> str:
    """The median and the 90th percentile of the size. A missing source counts as infinite."""
    sizes = np.abs(np.nan_to_num(errors, nan=np.inf)).ravel()
    if not len(sizes):
        return ""
    return " / ".join(f"{x:.1f}" for x in np.quantile(sizes, [0.5, 0.9], method="nearest"))


def rows(names: list[str], method: type, seeds: range) -> Iterator[list[str]]:
    """The table's rows."""
    for name in names:
        scene, radius = CASES[name]
        runs = [judge(scene(seed), method, seed, radius) for seed in seeds]
        errors, bounds = np.array([r.errors for r in runs]), np.array([r.is_bound for r in runs])
        exact = sum(np.isfinite(r.errors).all() and not len(r.false) for r in runs)
        false = np.concatenate([run.false for run in runs])
        # The train's first 32 sources are its wheels, and the pair's last is the weak one.
        detail = {"train": errors[:, :32, 0], "pair": errors[:, -1:]}.get(name.split(",")[0], [])
        yield [
            name,
            f"{exact} of {len(runs)}",
            f"{min(r.entries for r in runs)}–{max(r.entries for r in runs)}",
            f"{false.max():.0f}" if len(false) else "none",
            spread(errors[~bounds]),
            spread(np.array(detail)),
            f"{bounds.sum()} of {bounds.size}, {(errors[bounds] < 0).sum()} too low",
            f"{np.median([run.seconds for run in runs]):.1f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help="; ".join(CASES))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--nnls", action="store_true", help="LoeveNNLS in place of LoeveClean")
    parser.add_argument("--quick", action="store_true", help="one seed of the pair")
    options = parser.parse_args()
    method = al.LoeveNNLS if options.nnls else al.LoeveClean
    judge(replace(square(2, 0), size=(4, 4, 0.4)), method, 0, 1.0)  # loads the kernels
    print_table(
        [
            *("Case", "Each source once, and nothing else", "Entries", "Strongest false (dB)"),
            *("Error (dB)", "Weak source, or wheels at 500 Hz", "Upper bounds", "CPU time (s)"),
        ],
        rows(["pair, 1/3"], method, range(1))
        if options.quick
        else rows(options.cases, method, range(options.seeds)),
    )
