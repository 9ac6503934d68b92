"""Draw every results figure of Kasess, Kreuzer and Waubke (2026), arXiv:2606.02127."""

import time

import localisation
import separation
import shaped_noise
import spectrum
import tapers
import weighting
from common import Settings, run


def draw(settings: Settings) -> None:
    """Run each script, and print its numbers and its time."""
    for script in (spectrum, localisation, tapers, weighting, separation, shaped_noise):
        print(f"== {script.__name__}", flush=True)
        start = time.perf_counter()
        script.draw(settings)
        print(f"({time.perf_counter() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    run(draw, __doc__)
