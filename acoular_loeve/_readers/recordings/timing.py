"""The sample rate, from what a file and its user state and from a column of times."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from acoular_loeve._base.typing import Floats

#: Seconds per unit.
SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
SECONDS |= {"us": 1e-6, "μs": 1e-6, "µs": 1e-6, "ns": 1e-9}

#: Starts that differ by less than this, in s, are one. Files round them to microseconds, and sound
#: travels 0.7 mm in this time.
SAME_TIME = 2e-6
#: Rates that differ by less than this fraction are one: a time step is often cut to five digits.
_SAME_RATE = 1e-4
#: No sound is recorded at a lower rate, in Hz. Below it, times are in another unit than seconds.
LOWEST_RATE = 500.0
#: The most that times may scatter about an even spacing, in steps. A lost sample makes it 1.
_MOST_SCATTER = 0.75


def same_rate(first: float, second: float) -> bool:
    """Tell whether two rates differ only by rounding."""
    return math.isclose(first, second, rel_tol=_SAME_RATE)


def agreed_rate(stated: Mapping[str, float], given: float | None, path: Path) -> float:
    """Find the rate on which a file's statements agree, or the one of them that the user gives."""
    rates = list(stated.values())
    said = " and ".join(f"{source} says {rate:.9g} Hz" for source, rate in stated.items())
    if given is None:
        if not all(same_rate(rate, rates[0]) for rate in rates):
            raise ValueError(
                f"{path}: the sample rate is unclear: {said}. Give the right one as `sample_rate`."
            )
        return rates[0]
    if not any(same_rate(rate, given) for rate in rates):
        raise ValueError(
            f"{path}: `sample_rate` is {given:.9g} Hz, but {said}. "
            "Leave out `sample_rate`, or correct the file."
        )
    return given


def _roundest(value: float, tolerance: float) -> float:
    """Find the number with the fewest digits within `tolerance` of `value`."""
    roundings = (float(f"{value:.{digits}e}") for digits in range(17))
    return next(each for each in roundings if abs(each - value) <= tolerance)


def rate_of_step(step: float) -> float:
    """Invert a time step, without the error of its rounding to six digits or single precision."""
    rate = 1 / step
    is_rounded = float(f"{step:.5e}") == step or float(np.float32(step)) == step
    whole = round(rate)
    return float(whole if is_rounded and abs(whole - rate) <= 5e-6 * rate else f"{rate:.12g}")


def rate_of_times(times: Floats, unit: str, known: float | None, path: Path) -> float | None:
    """Find the rate at which these times follow each other; None if they only count the samples.

    A rate that is `known` from elsewhere settles a missing unit and excuses coarse rounding.
    """
    count = np.arange(len(times))
    if not np.isfinite(times).all() or times[-1] <= times[0]:
        raise ValueError(f"{path}: the times do not rise. Export them in seconds, or remove them.")
    elapsed = times.astype(float) - float(times[0])
    if unit not in SECONDS and np.array_equal(elapsed, count):
        return None
    if unit and unit not in SECONDS:
        raise ValueError(f"{path}: the times are in {unit!r}. Export them in s or ms.")
    resolution = _resolution(times)
    if known:
        for seconds in [SECONDS[unit]] if unit else [1.0, 1e-3, 1e-6, 1e-9]:
            step = 1 / known / seconds
            rounding = 0 if math.isclose(resolution, step) else 1.01 * resolution
            if np.ptp(elapsed - count * step) <= max(_MOST_SCATTER * step, rounding):
                return known
    step = float(np.polyfit(count, elapsed, 1)[0])
    scatter = float(np.ptp(elapsed - count * step))
    if scatter > _MOST_SCATTER * step:
        at = int(np.abs(np.diff(elapsed) - step).argmax())
        raise ValueError(
            f"{path}: the times are not evenly spaced: {times[at]:.9g} is followed by "
            f"{times[at + 1]:.9g}, and the mean step is {step:.6g}. Export the recording without "
            "gaps or, if the times are only rounded, give the right `sample_rate`."
        )
    rate = 1 / (step * SECONDS.get(unit, 1.0))
    if not unit and rate < LOWEST_RATE and not known:
        raise ValueError(
            f"{path}: the times have steps of {step:.6g} and no unit, and seconds would mean "
            f"{rate:.6g} Hz. Give the rate in Hz as `sample_rate`."
        )
    return _roundest(rate, rate * max(scatter / elapsed[-1], 1e-12))


def _resolution(times: Floats) -> float:
    """Find the step to which the largest of the times were rounded."""
    largest = times[np.abs(times) >= np.abs(times).max() / 2].astype(float)
    finest = float(np.spacing(np.abs(times).max()))
    for digits in range(13):
        if np.abs(largest - largest.round(digits)).max() <= finest:
            return max(10.0**-digits, finest)
    return finest
