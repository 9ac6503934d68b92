"""Check the mapped levels of a loudspeaker on a car against its levels at rest.

    python examples/loudspeaker.py at_rest.wav run1_map.h5 run2_map.h5 --calibration 20 --height 0.7

docs/loudspeaker.md describes the measurement. The levels at rest come from a plain Welch spectrum,
so they share no maths with the map.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import acoular as ac

import numpy as np
from scipy.signal import welch

import acoular_loeve as al
from acoular_loeve.recordings import Recording

#: A source within this many metres of the loudspeaker's height may be the loudspeaker.
HEIGHT_TOLERANCE = 0.3


def levels_at_rest(recording: Recording, bands: np.ndarray) -> np.ndarray:
    """Return the levels in dB of the third octaves around `bands` in Hz, averaged over channels."""
    rate, edges = recording.sample_freq, np.outer(bands, 2 ** (np.array([-1, 1]) / 6))
    if edges.max() > rate / 2:
        raise ValueError(
            f"{recording.path}: it ends at {rate / 2:g} Hz, and the bands at {edges.max():.0f} Hz. "
            "Record at a higher rate, or map fewer bands."
        )
    samples = recording.read(0, recording.num_samples)
    f, density = welch(samples, rate, nperseg=min(round(rate), len(samples)), axis=0)
    power_below = np.cumsum(density.mean(axis=1), dtype=float) * f[1]
    return ac.L_p(np.diff(np.interp(edges, f + f[1] / 2, power_below)).ravel())


def find_loudspeaker(result: al.MapResult, height: float) -> al.FoundSource:
    """Return the loudest source near the y `height` in m."""
    if not result.calibrated:
        raise ValueError(f"{result.recording} was mapped without --calibration. Map it with one.")
    for source in result.sources:
        if abs(source.position[1] - height) <= HEIGHT_TOLERANCE:
            return source
    found = ", ".join(f"{source.position[1]:.2f}" for source in result.sources) or "none"
    raise ValueError(
        f"{result.recording} has no source near y = {height:g} m. The sources' y: {found}. "
        "Give --height in the microphones' axes, and map a --y-range that includes it."
    )


def compare(path: Path, at_rest: Recording, height: float, distance: float) -> np.ndarray:
    """Print one pass-by's table. Return rows of difference and half width in dB, for its values."""
    result = al.read_result(path)
    source = find_loudspeaker(result, height)
    spreading = 20 * np.log10(distance / result.settings["reference_distance"])
    expected = levels_at_rest(at_rest, result.bands) + spreading
    differences, widths = source.band_levels - expected, source.band_uncertainties
    is_value = np.isfinite(differences) & np.isfinite(widths)

    x, y, _ = source.position
    print(f"{path}: {result.speed:.1f} m/s, loudspeaker at x = {x:.2f} m, y = {y:.2f} m")
    print(f"    Hz  at rest   mapped  difference ({result.level_unit})")
    for i, f in enumerate(result.bands):
        if is_value[i]:
            mapped = f"{source.band_levels[i]:8.1f} {differences[i]:+z6.1f} ± {widths[i]:.1f}"
        elif np.isfinite(differences[i]):
            mapped = f"{f'≤ {source.band_levels[i]:.1f}':>8}"
        else:
            mapped = " unknown"
        print(f"{f:6.0f} {expected[i]:8.1f} {mapped}")
    return np.column_stack([differences, widths])[is_value]


def main(arguments: Sequence[str] | None = None) -> None:
    """Compare each result file with the recording at rest, and print a summary."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("at_rest", type=Path, help="the recording of the loudspeaker on the standing car")
    add("results", type=Path, nargs="+", help="the result files of the pass-bys")
    add("--height", type=float, required=True, help="the loudspeaker's y on the map, in m")
    add("--calibration", type=float, help="Pa per full scale of the recording at rest")
    add("--distance", type=float, default=1.0, help="of its microphone, in m (default: 1)")
    options = parser.parse_args(arguments)
    if not 0 < options.distance < np.inf:
        parser.error("--distance must be a positive number of metres.")
    try:
        at_rest = al.open_recording(options.at_rest, calibration=options.calibration)
        if not at_rest.calibrated:
            raise ValueError(f"{options.at_rest} is not in Pa. Give its --calibration.")
        rows = [compare(p, at_rest, options.height, options.distance) for p in options.results]
    except (OSError, ValueError) as error:
        parser.error(str(error))
    differences, widths = np.concatenate(rows).T
    if not len(differences):
        parser.error("No band has a level. Play the noise louder, or drive more slowly.")
    mean, held = differences.mean(), (np.abs(differences) <= widths).sum()
    print(f"Mean difference {mean:+z.2f} dB. {held} of {len(widths)} intervals hold.")


if __name__ == "__main__":
    main()
