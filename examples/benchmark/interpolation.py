"""The error of the beamformer's interpolations, against the sum for every microphone and point.

Each scene has a random speed, distance and frequency, and one source between the points of a fine
grid. Its error is the greatest in seven lines, as a part of the exact map's peak.
"""

import argparse
from dataclasses import replace
from unittest import mock

import acoular as ac

import numpy as np
from measuring import print_table
from scenes import TINY

import acoular_loeve as al
from acoular_loeve._maths.beamforming import strip_sums, uniform_sums

#: The stride through the 64 microphones, and whether the source is a tone.
CASES = {
    "Noise, 16 microphones": (4, False),
    "Noise, 64 microphones": (1, False),
    "A tone, 64 microphones": (1, True),
}


def error(seed: int, every: int, is_tone: bool) -> float:
    """That of one scene."""
    rng = np.random.default_rng(seed)
    speed, distance, line = rng.uniform(8, 110), rng.uniform(2, 20), int(rng.integers(25, 140))
    mics = ac.MicGeom(pos_total=TINY.mics.pos[:, ::every])
    track = replace(TINY, speed=speed, duration=0.8).trajectory
    size = {"sample_freq": 10000, "num_samples": 8000}
    tone = ac.SineGenerator(freq=20 * (line + rng.uniform(-0.5, 0.5)), **size)
    signal = tone if is_tone else ac.WNoiseGenerator(seed=seed, **size)
    source = al.PassBySource(signal=signal, mics=mics, trajectory=track, loc=(0.43, 1.17, distance))
    spectra = al.LoeveSpectra(source=source, cached=False)
    grid = ac.RectGrid(x_min=-0.5, x_max=1.2, y_min=-2, y_max=2.5, z=distance, increment=0.1)
    steer = al.MovingSteer25D(grid=grid, mics=mics, trajectory=track, ref=1.0)

    def lines() -> np.ndarray:
        mapper = al.LoeveBeamformer(freq_data=spectra, steer=steer, cached=False)
        return mapper.result[line - 3 : line + 4]

    fast = lines()
    with (
        mock.patch.object(strip_sums, "start_together", return_value=False),
        mock.patch.object(uniform_sums, "key_rows", return_value=None),
    ):
        exact = lines()
    return float(np.abs(fast - exact).max() / exact.max())


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=60, help="for each row")
    parser.add_argument("--quick", action="store_true", help="one scene for each row")
    options = parser.parse_args()
    scenes = range(1 if options.quick else options.scenes)
    errors = {name: [error(seed, *case) for seed in scenes] for name, case in CASES.items()}
    print_table(
        ["Source and array", "Median", "Worst"],
        ([name, f"{np.median(own):.2%}", f"{max(own):.2%}"] for name, own in errors.items()),
    )


if __name__ == "__main__":
    main()
