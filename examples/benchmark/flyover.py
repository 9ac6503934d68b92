"""The realistic aircraft, mapped by the command with its weather: levels, slope and angles.

The command is given the height, the weather and a grid. It estimates the speed, the heading and the
slope. Run ``python flyover.py [SEED ...]``; each flyover takes some minutes.
"""

import contextlib
import io
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path

import acoular  # noqa: F401  (before NumPy, or numba gets one thread)

import numpy as np
import soundfile
from measuring import print_table
from signed_scores import VALUE, match, statuses
from vehicle_scene import VehicleScene, angle_window
from vehicle_signals import BANDS
from vehicles import aircraft

import acoular_loeve as al
from acoular_loeve.cli import main

#: The whole pass, and three ranges of emission angles in degrees.
RANGES = None, (-40, -20), (-10, 10), (20, 40)
#: From this band in Hz on, the array resolves the gears and the fans.
RESOLVED = 1000


@dataclass(frozen=True, eq=False)
class AtAngles(VehicleScene):
    """A scene whose true levels are those of a range of emission angles."""

    angles: tuple[float, float] = (-40.0, 40.0)

    def weights(self, position: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `VehicleScene.weights`."""
        flight, (low, high) = self.flight, np.sin(np.radians(self.angles))
        rays = flight.emitted_rays(self._origin(position), self.mics.pos.mean(axis=1), times)
        sine = np.dot(flight.velocity, rays.direction) / np.linalg.norm(flight.velocity)
        window = angle_window(sine - (low + high) / 2, np.degrees(np.arcsin((high - low) / 2)))
        weights = (window / rays.length**2) ** 2
        return weights / weights.sum(), rays.direction


def write_files(scene: VehicleScene, folder: Path) -> list[str]:
    """Write the recording, the microphones and the site. Returns the command for them."""
    air = scene.flight.air
    soundfile.write(folder / "a.wav", scene.record().data, int(scene.flight.sample_freq), "FLOAT")
    np.savetxt(folder / "mics.csv", scene.mics.pos.T, delimiter=",", header="x,y,z", comments="")
    (folder / "site.toml").write_text(
        f"[air]\ntemperature = {air.temperature:.0f}\nhumidity = {air.humidity:.0f}\n"
        f"wind = {list(map(float, air.wind))}\n"
    )
    options = (
        f"--distance {scene.distance:.0f} --calibration 1 --method clean --bands 125-4000 "
        "--x-range -24 24 --y-range -16 16 --step 0.5 --max-angle 40 --mic-unit m --overwrite"
    )
    files = ["--mics", folder / "mics.csv", "--site", folder / "site.toml", "-o", folder / "out"]
    return ["map", *map(str, [folder / "a.wav", *files]), *options.split()]


def mapped(command: list[str], angles: tuple[int, int] | None) -> al.MapResult:
    """Run the command for a range of angles."""
    with contextlib.redirect_stdout(io.StringIO()):
        if main([*command, *(["--angles", *map(str, angles)] if angles else [])]):
            raise SystemExit("The command has failed.")
    return al.read_result(command[command.index("-o") + 1] + ".h5")


def levels(scene: VehicleScene, result: al.MapResult, kind: str) -> np.ndarray:
    """Return the true levels, the found ones and their half widths in dB; (3, sources, bands).

    The sources are those with `kind` in their name. What is no value is NaN.
    """
    shift = np.array(scene.flight.velocity) * (scene.passing_time - result.passing_time)
    moved = [al.FoundSource(**vars(s) | {"position": s.position + shift}) for s in result.sources]
    pairs, out = match(scene, moved), np.full((3, len(scene.sources), len(scene.bands)), np.nan)
    out[0] = [source.band_levels for source in scene.sources]
    for i, entry in ((i, moved[j]) for i, j in pairs.items()):
        found = entry.band_levels, entry.band_uncertainties
        out[1:, i] = np.where(statuses(entry) == VALUE, found, np.nan)
    return out[:, [kind in source.name for source in scene.sources]]


def total(band_levels: np.ndarray) -> np.ndarray:
    """Add up levels in dB along the last axis. A band without a value adds nothing."""
    return 10 * np.log10(np.nansum(10 ** (band_levels / 10), axis=-1))


def measure(seed: int) -> Iterator[tuple[tuple[str, str], np.ndarray, float]]:
    """Map one flyover in all `RANGES`. Yields the angles and the kind, `levels`, and the slope."""
    whole = aircraft(seed)
    own = {each.name: getattr(whole, each.name) for each in fields(whole)}
    with tempfile.TemporaryDirectory() as folder:
        command = write_files(whole, Path(folder))
        for angles in RANGES:
            scene = AtAngles(**own, angles=angles) if angles else whole
            result = mapped(command, angles)
            name = "{}° to {}°".format(*angles) if angles else "All"
            for kind in ("gear", "fan"):
                yield (name, f"{kind}s"), levels(scene, result, kind), result.slope


def cells(true: np.ndarray, found: np.ndarray, margins: np.ndarray) -> list[str]:
    """Judge levels of the shape (sources, bands), in the resolved bands and in those below."""
    resolved, size = BANDS >= 0.99 * RESOLVED, np.abs(found - true)
    worst = np.abs(total(found[:, resolved]) - total(true[:, resolved])).max()
    close, held = (size <= 1)[:, resolved], (size <= margins)[:, ~resolved]
    values = np.isfinite(size[:, ~resolved]).sum()
    return [f"{worst:.1f}", f"{close.sum()} of {close.size}", f"{held.sum()} of {values}"]


if __name__ == "__main__":
    found, slopes = defaultdict(list), []
    for seed in list(map(int, sys.argv[1:])) or [0, 1, 2]:
        for case, own, slope in measure(seed):
            found[case].append(own)
            slopes.append(slope)
    header = ["Angles", "Sources", "Worst sum from 1 to 4 kHz (dB)"]
    header += ["Bands from 1 kHz within 1 dB", "Lower values in their interval"]
    print_table(header, ([*case, *cells(*np.hstack(own))] for case, own in found.items()))
    print_table(["True slope", "Found"], [["-3°", f"{min(slopes):.1f}° to {max(slopes):.1f}°"]])
