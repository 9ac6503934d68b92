"""A real airfoil at rest in a wind tunnel, mapped by this package and by Acoular.

The recording comes with SpectAcoular (BSD 3-Clause). Give the folder that holds its
example_data.h5 and example_calib.xml. The maps need a motion, so the grid moves at 1 mm/s.
"""

import argparse
from pathlib import Path

import acoular as ac

from measuring import print_table

import acoular_loeve as al

#: The channels that Acoular's own example leaves out.
INVALID = [1, 7]


def main(folder: Path) -> None:
    """Print the beamformers' peaks and the deconvolutions' sums, in dB at 1 m."""
    recording = ac.MaskedTimeSamples(file=next(folder.rglob("example_data.h5")))
    calibration = next(folder.rglob("example_calib.xml"))
    recording.invalid_channels = INVALID
    samples = ac.Calib(source=recording, file=calibration, invalid_channels=INVALID)
    mics = al.load_microphones("array_56", invalid_channels=INVALID)
    grid = ac.RectGrid(x_min=-0.6, x_max=0, y_min=-0.3, y_max=0.3, z=-0.68, increment=0.025)
    model = {"grid": grid, "mics": mics, "env": ac.Environment(c=346.04), "ref": 1.0}
    creeping = ac.Trajectory(points={0.0: (0, 0, 0), 1.0: (0.001, 0, 0)})
    ours = {
        "freq_data": al.LoeveSpectra(source=samples),
        "steer": al.MovingSteer25D(trajectory=creeping, **model),
    }
    theirs = {
        "freq_data": ac.PowerSpectra(source=samples, window="Hanning", overlap="50%"),
        "steer": ac.SteeringVector(**model),
    }
    beamformers = al.LoeveBeamformer(**ours), ac.BeamformerBase(**theirs)
    inversions = al.LoeveClean(**ours), ac.BeamformerCleansc(**theirs)

    def row(f: int) -> list[str]:
        peaks = [each.synthetic(f, 3).max() for each in beamformers]
        sums = [each.synthetic(f, 3).sum() for each in inversions]
        return [str(f), *(f"{ac.L_p(power):.1f}" for power in peaks + sums)]

    header = ["Band (Hz)", "Our peak", "Acoular's", "`LoeveClean`'s sum", "CLEAN-SC's"]
    print_table(header, map(row, (2000, 4000)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    ac.config.global_caching = "none"
    main(parser.parse_args().folder)
