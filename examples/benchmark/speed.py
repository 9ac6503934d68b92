"""Time, peak memory and accuracy on the standard scenes, beside Acoular and CLEANTiPy.

Our times are for all bands, warm, uncached and from new objects. A peer's time is for one band at
its fastest settings. Each line runs in a new process, whose peak memory includes the libraries and
the recording.

"Level" and "place" are median errors over all parts and bands. "Sample" is the mean size of the
level error in the middle band, for up to three sources nearest the vehicle's middle. For that the
peers get their most accurate settings, and only the grid points next to those sources.
"""

import argparse
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import acoular as ac

import kernel
import numpy as np
import peer_times
import peers
from measuring import best_time, digits, in_new_process, machine, peak_memory, print_table, timed
from peer_times import Timing
from scenes import SCENES, TINY, Scene
from scipy.spatial.distance import cdist
from scores import decibels, read_sources

import acoular_loeve as al

OURS = {
    "LoeveBeamformer": (al.LoeveBeamformer, {"r_diag": False}),
    "LoeveBeamformer, r_diag": (al.LoeveBeamformer, {"r_diag": True}),
    "LoeveNNLS": (al.LoeveNNLS, {}),
    "LoeveClean": (al.LoeveClean, {}),
}

PAIRS = (
    ("BeamformerTimeSqTraj", "LoeveBeamformer, r_diag"),
    ("BeamformerCleantSqTraj", "LoeveClean"),
)

Timer = Callable[[Scene, np.ndarray, float], Timing]


def peer_lines(scene: Scene) -> dict[str, tuple[Timer, peers.Peer | None]]:
    """For each line of the table, what times the peer and what measures its accuracy."""
    long = scene.size[0] > 4 * peer_times.PIECES[-1]
    delay, clean = "BeamformerTimeSqTraj", "BeamformerCleantSqTraj"
    whole, passing = peer_times.whole_record, peer_times.while_passing
    thrifty, how = (peer_times.in_pieces, "in pieces") if long else (passing, "while passing")
    lines = {
        f"{delay}, whole record": (whole, None),
        f"{delay}, whole record, r_diag": (partial(whole, r_diag=True), None),
        f"{delay}, while passing": (passing, None),
        f"{delay}, {how}": (thrifty, peers.acoular_beamformer),
        f"{clean}, whole record": (partial(whole, clean=True), None),
        f"{clean}, {how}": (partial(thrifty, clean=True), peers.acoular_clean_t),
    }
    if long:
        # Nobody would search every block for all of a train's sources.
        del lines[f"{clean}, whole record"]
    if peers.has_cleantipy():
        timer = partial(peer_times.cleantipy_passes, pieces=long)
        lines[f"CLEANTiPy, {how}"] = (timer, peers.cleantipy)
    return lines


def run_ours(
    name: str, scene: Scene, data: np.ndarray, runs: int
) -> tuple[float, float, np.ndarray]:
    """The best time of one of our methods, the peak memory of its first run, and the maps."""
    method, settings = OURS[name]
    TINY.band_maps(method, TINY.record(), **settings)

    samples = ac.TimeSamples(data=data, sample_freq=scene.sample_freq)

    def job() -> np.ndarray:
        return scene.band_maps(method, samples, **settings)

    seconds, maps = timed(job)
    memory = peak_memory()
    if runs > 1 and seconds < 10:
        seconds = min(seconds, best_time(job, runs - 1, budget=4))
    return seconds, memory, maps


def run_peer(timer: Timer, scene: Scene, data: np.ndarray, budget: float) -> Timing:
    """A peer's time, once it is warm."""
    timer(TINY, TINY.record().data, 0.0)
    return timer(scene, data, budget)


def errors(scene: Scene, maps: np.ndarray, sparse: bool) -> tuple[float, float]:
    """The median error of the parts' band levels in dB, and of the sources' places in metres."""
    points = scene.grid.pos
    readings = np.array([read_sources(values, points, scene.places, sparse) for values in maps])
    names = np.array([source.part or str(i) for i, source in enumerate(scene.sources)])
    parts = names[:, None] == np.unique(names)
    truth = np.transpose([scene.power(source) for source in scene.sources]) @ parts
    return np.median(np.abs(decibels(readings[:, 0] @ parts / truth))), np.median(readings[:, 1])


def sample_of(scene: Scene) -> tuple[Scene, np.ndarray]:
    """The scene with only the sample's band and sources, and the grid points next to them."""
    middle = len(scene.thirds) // 2
    sources = sorted(scene.sources, key=lambda source: abs(source.x))[:3]
    sample = replace(scene, thirds=scene.thirds[middle : middle + 1], sources=tuple(sources))
    return sample, cdist(scene.grid.pos.T, sample.places.T).min(axis=1) < 0.21


def sample_error(sample: Scene, values: np.ndarray, points: np.ndarray, sparse: bool) -> str:
    """The cell with the mean size of the sample's level errors."""
    powers, _ = read_sources(values, points, sample.places, sparse)
    truth = [sample.power(source)[0] for source in sample.sources]
    return f"{np.abs(decibels(powers / truth)).mean():.2f}"


def rows(scene: Scene, times: dict[str, float], quick: bool, skip: str) -> Iterator[list[str]]:
    """Measure the lines whose names do not match `skip`, and enter their seconds in `times`."""
    run, runs, budget = (operator.call, 1, 0.05) if quick else (in_new_process, 100, 4.0)
    samples, points = scene.record(), scene.grid.pos
    sample, near = sample_of(scene)
    for name, (method, _) in OURS.items():
        if skip and re.search(skip, name):
            continue
        times[name], memory, maps = run(run_ours, name, scene, samples.data, runs)
        sparse = method is not al.LoeveBeamformer
        accuracy = [f"{error:.2f}" for error in errors(scene, maps, sparse)]
        accuracy.append(sample_error(sample, maps[len(maps) // 2], points, sparse))
        yield [name, digits(times[name]), f"{memory:.0f}", *accuracy, ""]
    for name, (timer, peer) in peer_lines(scene).items():
        if skip and re.search(skip, name):
            continue
        timing = run(run_peer, timer, scene, samples.data, budget)
        times[name], error, notes = timing.seconds, "", [timing.note]
        if timing.share < 1:
            notes.append(f"extrapolated from {digits(100 * timing.share)} % of the work")
        if peer:
            values = peer(sample, samples, points[:, near])[0]
            sparse = peer is not peers.acoular_beamformer
            error = sample_error(sample, values, points[:, near], sparse)
        held = "" if timing.memory is None else f"{timing.memory:.0f}"
        yield [name, digits(timing.seconds), held, "", "", error, "; ".join(notes)]


def ratios(times: dict[str, float]) -> Iterator[list[str]]:
    """Each peer's time over each of ours. Our beamformer meets the pass with the same r_diag."""
    for peer in (name for name in times if name not in OURS):
        cells = {ours: digits(times[peer] / times[ours]) if ours in times else "" for ours in OURS}
        if peer.startswith("BeamformerTimeSqTraj, whole"):
            cells["LoeveBeamformer" if "r_diag" in peer else "LoeveBeamformer, r_diag"] = ""
        yield [peer, *cells.values()]


def in_turns(
    scene: Scene, data: np.ndarray, timer: Timer, ours: str, quick: bool
) -> tuple[float, float]:
    """The best time of a peer and of ours. They take turns, so a slow spell hits them alike."""
    turns, runs, budget = (1, 1, 0.05) if quick else (4, 100, 2.0)
    method, settings = OURS[ours]
    samples = ac.TimeSamples(data=data, sample_freq=scene.sample_freq)
    job = partial(scene.band_maps, method, samples, **settings)
    job()
    times = [
        (run_peer(timer, scene, data, budget).seconds, best_time(job, runs, budget))
        for _ in range(turns)
    ]
    return tuple(np.min(times, axis=0))


def headline(scene: Scene, quick: bool) -> list[str]:
    """The times of the peers as an expert runs them, over those of our like methods."""
    run = operator.call if quick else in_new_process
    data, lines = scene.record().data, peer_lines(scene)
    how = "in pieces" if f"{PAIRS[0][0]}, in pieces" in lines else "while passing"
    pairs = [
        run(in_turns, scene, data, lines[f"{peer}, {how}"][0], ours, quick) for peer, ours in PAIRS
    ]
    return [scene.name, how, *(digits(peer / ours) for peer, ours in pairs)]


def main() -> None:
    """Print two tables for each scene, the rate of the inner sum, and the headline."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=list(SCENES))
    parser.add_argument("--skip", default="", help="a pattern for lines, such as 'NNLS|Clean'")
    parser.add_argument("--headline", action="store_true", help="only the last table")
    parser.add_argument("--quick", action="store_true", help="one tiny scene, in one process")
    options = parser.parse_args()
    print(machine(), "\n" if peers.has_cleantipy() else f"\n\n{peers.MISSING}\n")
    scenes = [TINY] if options.quick else [SCENES[name] for name in options.scenes]
    for scene in [] if options.headline else scenes:
        print(
            f"## {scene.name}\n\nRecord: {scene.duration:g} s. Grid points: {scene.grid.size}. "
            f"Bands: {len(scene.bands)}. Sources: {len(scene.sources)}.\n"
        )
        times: dict[str, float] = {}
        accuracy = ["Level (dB)", "Place (m)", "Sample (dB)"]
        header = ["Method", "Time (s)", "Peak (MB)", *accuracy, "Notes"]
        print_table(header, rows(scene, times, options.quick, options.skip))
        print_table(["Peer's time over that of", *OURS], ratios(times))
    if not options.headline:
        kernel.print_rates(options.quick)
    print("\n## Times as fast as an expert's run of Acoular\n")
    headlines = (headline(scene, options.quick) for scene in scenes)
    print_table(["Scene", "The peer runs", *(f"Over {ours}" for _, ours in PAIRS)], headlines)


if __name__ == "__main__":
    main()
