"""The realistic aircraft, mapped by the command with its weather: levels, slope and angles.

The command is given the height, the weather and a grid. It estimates the speed, the heading and the
slope. Run ``python flyover.py [SEED ...]``; each flyover takes some minutes.
"""

import contextlib
import io
import sys
import tempfile
from dataclasses import dataclass, fields
from pathlib import Path

import acoular  # noqa: F401  (before NumPy, or numba gets one thread)

import numpy as np
import soundfile
from measuring import print_table
from signed_scores import VALUE, match, statuses
from vehicle_scene import VehicleScene, angle_window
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


def errors(scene: VehicleScene, result: al.MapResult) -> dict[str, np.ndarray]:
    """Return the errors in dB of the gears and the fans in each band; NaN for what is no value."""
    shift = np.array(scene.flight.velocity) * (scene.passing_time - result.passing_time)
    moved = [al.FoundSource(**vars(s) | {"position": s.position + shift}) for s in result.sources]
    pairs, out = match(scene, moved), {}
    for i, source in enumerate(scene.sources):
        if "jet" not in source.name:
            out[source.name] = np.full(len(scene.bands), np.nan)
            if i in pairs:
                is_value = statuses(entry := moved[pairs[i]]) == VALUE
                out[source.name][is_value] = (entry.band_levels - source.band_levels)[is_value]
    return out


def row(scene: VehicleScene, command: list[str], angles: tuple[int, int] | None) -> list[str]:
    """Map a scene in a range of angles, and describe its errors."""
    if angles is not None:
        command = [*command, "--angles", *map(str, angles)]
        own = {each.name: getattr(scene, each.name) for each in fields(scene)}
        scene = AtAngles(**own, angles=angles)
    with contextlib.redirect_stdout(io.StringIO()):
        if main(command):
            raise SystemExit("The command has failed.")
    result = al.read_result(command[command.index("-o") + 1] + ".h5")
    found, resolved = errors(scene, result), scene.bands >= 0.99 * RESOLVED
    cells = [str(scene.seed), "{}° to {}°".format(*angles) if angles else "All"]
    cells.append(f"{result.slope:.1f} ± {result.slope_uncertainty:.1f}")
    for kind in ("gear", "fan"):
        own = np.array([each for name, each in found.items() if kind in name])
        truth = np.array([s.band_levels for s in scene.sources if kind in s.name])[:, resolved]
        powers = np.where(np.isnan(high := own[:, resolved]), 0, 10 ** (truth / 10))
        totals = 10 * np.log10(np.nansum(powers * 10 ** (high / 10), 1) / powers.sum(1))
        cells.append(", ".join(f"{total:+.1f}" for total in totals))
        cells += [f"{(abs(e) <= 1).sum()} / {np.isfinite(e).sum()} / {e.size}" for e in (high, own)]
    if "--bands" in sys.argv:
        print(*(f"{name:16} {each.round(1)}" for name, each in found.items()), sep="\n")
    return cells


def rows(seed: int) -> list[list[str]]:
    """Map one flyover in all `RANGES`."""
    scene = aircraft(seed)
    with tempfile.TemporaryDirectory() as folder:
        command = write_files(scene, Path(folder))
        return [row(scene, command, angles) for angles in RANGES]


if __name__ == "__main__":
    seeds = [int(each) for each in sys.argv[1:] if each.isdecimal()] or [0, 1, 2]
    print("Bands are counted as: within 1 dB / values / all.\n")
    columns = "error from 1 to 4 kHz (dB)", "bands from 1 kHz", "all bands"
    header = [f"{kind}: {column}" for kind in ("Gears", "Fans") for column in columns]
    print_table(["Seed", "Angles", "Slope (°)", *header], (r for s in seeds for r in rows(s)))
