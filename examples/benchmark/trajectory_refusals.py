"""How often `estimate_trajectory` invents a pass-by in a record in which nothing moves.

Each kind of sound is recorded by a pair, a line of 8, and 16 and 64 microphones of `tub_vogel64`,
for 0.3 to 3 s. One to four sources stand 3 to 15 m away, at up to 50° to each side, above a ground
that reflects in half of the records. Uncorrelated noise lies 0 to 30 dB below them.
"""

import argparse
import warnings

import acoular as ac

import numpy as np
from measuring import print_header, print_row
from scipy import fft, ndimage

import acoular_loeve as al

SAMPLE_FREQ = 10_000
_VOGEL = al.load_microphones("tub_vogel64").pos
ARRAYS = (
    np.outer([1, 0, 0], [-0.1, 0.1]),
    np.outer([1, 0, 0], np.linspace(-0.4, 0.4, 8)),
    _VOGEL[:, ::4],
    _VOGEL,
)
KINDS = ("noise", "steady", "tones", "fluctuating", "switched", "bangs")


def emitted(kind: str, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The signal of one source."""
    if kind == "tones":
        freqs = rng.uniform(80, 400) * np.arange(1, 12)
        return np.cos(2 * np.pi * (np.outer(times, freqs) + rng.random(11))) @ rng.random(11)
    slope = (np.arange(len(times) // 2 + 1) + 30.0) ** -rng.uniform(0, 1)
    noise = fft.irfft(fft.rfft(rng.normal(size=len(times))) * slope, len(times))
    noise /= noise.std()
    if kind == "fluctuating":  # by 6 dB rms, over 0.1 to 1 s
        level = ndimage.gaussian_filter1d(rng.normal(size=600), rng.uniform(5, 50), mode="wrap")
        return noise * 2 ** np.interp(times, np.arange(600) / 100, level / level.std())
    if kind == "switched":
        return noise * ((times > rng.uniform(0, times[-1])) == rng.integers(2))
    if kind == "bangs":
        since = np.subtract.outer(times, rng.uniform(0, times[-1], rng.integers(1, 6)))
        return noise * ((since > 0) * np.exp(-np.abs(since) / 0.02)).sum(axis=1)
    return noise


def record(kind: str, mics: np.ndarray, distance: float, rng: np.random.Generator) -> np.ndarray:
    """Samples, shape (samples, mics)."""
    times = np.arange(fft.next_fast_len(int(0.3 * 10 ** rng.random() * SAMPLE_FREQ))) / SAMPLE_FREQ
    noise = rng.normal(size=(len(times), mics.shape[1]))
    if kind == "noise":  # with the rumble of wind
        return noise + rng.random() * np.cumsum(rng.normal(size=noise.shape), axis=0)
    k = 2 * np.pi * fft.rfftfreq(len(times), 1 / SAMPLE_FREQ)[:, None] / 343
    spectra, reflection = 0, 0.9 * rng.integers(2)
    for _ in range(rng.integers(1, 5)):
        x, y, z = rng.uniform([-1.2 * distance, -1, distance], [1.2 * distance, 2, 1.3 * distance])
        signal = fft.rfft(emitted(kind, times, rng))[:, None] * rng.uniform(0.3, 1)
        for height, factor in (y, 1), (-3 - y, reflection):
            r = np.linalg.norm(mics.T - (x, height, z), axis=1)
            spectra = spectra + factor * signal * np.exp(-1j * k * r) / r
    sound = fft.irfft(spectra, len(times), axis=0)
    return sound + noise * sound.std() * 10 ** -rng.uniform(0, 1.5)


def is_invented(kind: str, mics: np.ndarray, seed: list[int]) -> bool:
    """Whether a pass-by is reported."""
    rng = np.random.default_rng(seed)
    distance = rng.uniform(3, 12)
    samples = ac.TimeSamples(data=record(kind, mics, distance, rng), sample_freq=SAMPLE_FREQ)
    try:
        with warnings.catch_warnings(action="ignore", category=al.LoeveWarning):
            al.estimate_trajectory(samples, ac.MicGeom(pos_total=mics), distance)
    except ValueError as error:
        if "No pass-by was found" not in str(error):
            raise
        return False
    return True


def main() -> None:
    """Print one row for each kind of sound."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10, help="records of each kind and array")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="one record of each kind, by the pair")
    options = parser.parse_args()
    runs, arrays = (1, ARRAYS[:1]) if options.quick else (options.runs, ARRAYS)
    print_header(f"Invented in {runs} records", *(f"{m.shape[1]} microphones" for m in arrays))
    for i, kind in enumerate(KINDS):
        counts = [
            sum(is_invented(kind, mics, [options.seed, i, j, run]) for run in range(runs))
            for j, mics in enumerate(arrays)
        ]
        print_row(kind, *map(str, counts))


if __name__ == "__main__":
    main()
