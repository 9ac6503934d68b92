"""Our maps beside Acoular's moving-focus beamformers and CLEANTiPy, on the same data and grid.

It prints a check on one source, the errors of level and place, the resolution, the dynamic range,
the time, and the hard cases, and draws a figure. Every map is saved as soon as it is known.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import acoular as ac

import cases
import numpy as np
import peers
from compare_figure import draw
from measuring import digits, machine, print_table, timed
from scenes import Scene
from scores import FLOOR, decibels, false_power, is_resolved, read_sources

import acoular_loeve as al


@dataclass(frozen=True)
class Method:
    """A peer, or one of our classes with its settings."""

    name: str
    #: Whether it is an inversion, whose map is summed around a source.
    sparse: bool
    peer: peers.Peer | None = None
    settings: dict[str, object] = field(default_factory=dict)

    def map(self, scene: Scene, samples: ac.TimeSamples) -> np.ndarray:
        """The map of the scene's first band."""
        if self.peer:
            return self.peer(scene, samples, scene.grid.pos)[0]
        return scene.band_maps(getattr(al, self.name), samples, **self.settings)[0]


METHODS = (
    # As Acoular's beamformers do here, ours keeps the diagonal.
    Method("LoeveBeamformer", False, settings={"r_diag": False}),
    Method("LoeveNNLS", True),
    Method("LoeveClean", True),
    Method("BeamformerTimeTraj", False, peers.acoular_beamformer),
    Method("BeamformerCleantTraj", True, peers.acoular_clean_t),
    Method("CLEANTiPy", True, peers.cleantipy),
    Method("BeamformerTimeSqTraj", False, peers.acoular_beamformer_sq),
    Method("BeamformerCleantSqTraj", True, peers.acoular_clean_t_sq),
)


@dataclass(frozen=True)
class Outcome:
    """A method's results on a scene. The first axis is the seed."""

    maps: np.ndarray
    #: For each source, the error of its level in dB and of its place in metres.
    levels: np.ndarray
    offsets: np.ndarray
    #: The strongest false source, in dB re the strongest true one.
    false: np.ndarray
    seconds: np.ndarray


@dataclass(frozen=True)
class Runner:
    """Runs the methods, and keeps their maps in a folder."""

    folder: Path
    seeds: int
    #: Whether to reuse the peers' maps of an earlier run.
    resume: bool
    _outcomes: dict[tuple[str, str], Outcome] = field(default_factory=dict)
    _records: dict[tuple[str, int], ac.TimeSamples] = field(default_factory=dict)

    def outcome(self, method: Method, scene: Scene) -> Outcome:
        """The results over all seeds, computed once."""
        if (key := (method.name, scene.name)) not in self._outcomes:
            seeds = 1 if scene is cases.CHECK else self.seeds
            trials = [self._trial(method, scene, seed) for seed in range(seeds)]
            self._outcomes[key] = Outcome(*map(np.array, zip(*trials, strict=True)))
        return self._outcomes[key]

    def _trial(self, method: Method, scene: Scene, seed: int) -> tuple[np.ndarray | float, ...]:
        path = self.folder / f"{scene.name} {method.name} {seed}.npz".replace(" ", "_")
        if not (self.resume and method.peer and path.exists()):
            if (scene.name, seed) not in self._records:
                self._records[scene.name, seed] = scene.record(seed)
            seconds, values = timed(lambda: method.map(scene, self._records[scene.name, seed]))
            np.savez(path, values=values, seconds=seconds)
        with np.load(path) as saved:
            values, seconds = saved["values"], saved["seconds"]
        truth = np.array([scene.power(source)[0] for source in scene.sources])
        view = values, scene.grid.pos, scene.places, method.sparse
        powers, offsets = read_sources(*view)
        false = decibels(false_power(*view) / truth.max())
        return values, decibels(powers / truth), offsets, false, seconds


def resolution(runner: Runner, method: Method, across: bool, steps: range) -> str:
    """The smallest spacing in metres at which most seeds are resolved."""
    for count in steps:
        scene = cases.pair(count, across)
        view = scene.grid.pos, scene.places, method.sparse
        resolved = [is_resolved(values, *view) for values in runner.outcome(method, scene).maps]
        if np.mean(resolved) > 0.5:
            return f"{0.2 * count:.1f}"
    return f"> {0.2 * steps[-1]:.1f}"


def dynamic_range(outcome: Outcome) -> float:
    """How far down, in dB, all sources are within 2 dB and 0.2 m, and above every false one."""
    depths = -np.array([source.level for source in cases.FOUR.sources])
    found = np.median(np.abs(outcome.levels), axis=0) <= 2
    found &= (np.median(outcome.offsets, axis=0) <= 0.2) & (-depths > np.median(outcome.false))
    return abs(depths[np.logical_and.accumulate(found)].max(initial=0.0))


def level(values: np.ndarray, absent: str, decimals: int = 1) -> str:
    """The median of some levels, or the word for there being nothing."""
    median = np.median(values)
    return absent if median <= FLOOR else f"{median:+z.{decimals}f}".replace("-", "−")


def summary(runner: Runner, methods: list[Method], steps: range) -> Iterator[list[str]]:
    """The rows of the main table."""
    for method in methods:
        three, four = runner.outcome(method, cases.THREE), runner.outcome(method, cases.FOUR)
        yield [
            method.name,
            f"{np.median(np.abs(three.levels)):.1f}",
            f"{np.median(three.offsets):.2f}",
            *(resolution(runner, method, across, steps) for across in (False, True)),
            f"{dynamic_range(four):.0f}",
            level(four.false, "none", 0),
            digits(four.seconds.min()),
        ]


def hard_cases(
    runner: Runner, methods: list[Method], scenes: tuple[Scene, ...]
) -> Iterator[list[str]]:
    """For each method and case: the two sources' level errors, and the strongest false source."""
    for method in methods:
        cells = []
        for scene in scenes:
            outcome = runner.outcome(method, scene)
            errors = [level(source, "missed") for source in outcome.levels.T]
            cells.append(" / ".join([*errors, level(outcome.false, "none", 0)]))
        yield [method.name, *cells]


def main() -> None:
    """Print the tables and draw the figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--results", type=Path, default=Path("cache/comparison"), help="a folder")
    parser.add_argument("--resume", action="store_true", help="reuse the peers' saved maps")
    parser.add_argument("--figure", type=Path, default=Path("comparison.png"))
    parser.add_argument("--quick", action="store_true", help="one seed and fewer cases")
    parser.add_argument("--brief", action="store_true", help="no check, and fewer hard cases")
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    options.results.mkdir(parents=True, exist_ok=True)
    runner, steps, hard = Runner(options.results, options.seeds, options.resume), range(2, 9), None
    if options.quick:
        runner, steps, hard = replace(runner, seeds=1), range(4, 5), 1
    methods = [m for m in METHODS if m.peer is not peers.cleantipy or peers.has_cleantipy()]
    print(machine(), "\n" if peers.has_cleantipy() else f"\n\n{peers.MISSING}\n")

    if not options.brief:
        print("## Check on one source\n")
        checks = ((method.name, runner.outcome(method, cases.CHECK)) for method in methods)
        print_table(
            ["Method", "Level error (dB)", "Place error (m)"],
            ([name, level(o.levels, "missed", 2), f"{o.offsets.item():.2f}"] for name, o in checks),
        )
    best = [method for method in methods if "Sq" not in method.name]
    print(f"## Accuracy and time\n\nMedians over seeds: {runner.seeds}.\n")
    header = ["Method", "Level error (dB)", "Place error (m)", "Along (m)", "Across (m)"]
    header += ["Dynamic range (dB)", "False source (dB)", "Time (s)"]
    print_table(header, summary(runner, best if options.quick else methods, steps))

    print("## Hard cases\n\nIn dB: error of the loud source / of the weak one / false source.\n")
    scenes = cases.HARD[-3:] if options.brief else cases.HARD[:hard]
    shown = [method for method in best if method.sparse or not options.brief]
    print_table(["Method", *(scene.name for scene in scenes)], hard_cases(runner, shown, scenes))
    drawn = {
        "0, −10, −20 and −30 dB": cases.FOUR,
        "Two equal sources, 0.8 m apart": cases.pair(4, across=False),
        f"0 and −20 dB, {scenes[:2][-1].name}": scenes[:2][-1],
    }
    rows = [
        (title, scene, {method.name: runner.outcome(method, scene).maps[0] for method in best})
        for title, scene in drawn.items()
    ]
    draw(rows, options.figure)
    print(f"Figure: {options.figure}")


if __name__ == "__main__":
    main()
