"""How a list of sources compares with the truth of a `VehicleScene`.

Entries are matched one to one with true sources, by position alone. Each band of a matched entry is
a value with an interval, an upper bound or unknown, and is judged against that one source.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import acoular  # noqa: F401  (before NumPy, or numba gets one thread)

import numpy as np
from scipy import optimize
from vehicle_scene import TrueSource, VehicleScene

import acoular_loeve as al

VALUE, BOUND, UNKNOWN, MISSING = STATUSES = "value", "bound", "unknown", "missing"
#: A tyre's entry has to be this near to it in each coordinate, in m.
TYRE_TOLERANCE = 0.2
#: False entries count if they are within this many dB of the loudest entry.
FALSE_RANGE = 15.0

HEADER = (
    *("Intervals that hold", "Bounds that hold", "Values far off"),
    *("Values / bounds / unknown / missing (%)", "Strongest within 2 dB", "Four tyres"),
    *("False entries", "CPU time (s)"),
)


def reach(scene: VehicleScene, source: TrueSource) -> np.ndarray:
    """Return the half axes (3,) in m of the ellipsoid within which an entry may be a source.

    Across the view they are a third of the Rayleigh distance at 1 kHz, or at 500 Hz for a source
    that is 20 dB down from 1 kHz on. In depth that is stretched by the distance over twice the
    aperture. For the car this gives about 0.5 m, and 0.8 m: half the distance of its sides.
    """
    is_low = source.band_levels[scene.bands >= 1000].max() < source.band_levels.max() - 20
    across = np.interp(500 if is_low else 1000, scene.bands, scene.rayleigh(source.position)) / 3
    return across * np.array([1, 1, max(source.position[2] / (2 * scene.mics.aperture), 1)])


def remoteness(scene: VehicleScene, positions: np.ndarray) -> np.ndarray:
    """Return how far positions (n, 3) are from each source, in units of its `reach`; (sources, n).

    The distance from an extended source is that from the nearest part of it.
    """
    rows = []
    for source in scene.sources:
        outside = np.maximum(np.abs(positions - source.position) - source.extent / 2, 0)
        rows.append(np.linalg.norm(outside / reach(scene, source), axis=1))
    return np.array(rows)


def match(scene: VehicleScene, found: Sequence[al.FoundSource]) -> dict[int, int]:
    """Return the index in `found` for the index of each true source that has an entry.

    The pairs have the least sum of squared `remoteness`, where a source without an entry counts 1.
    Of two entries on one line, that nearer to its centre is preferred.
    """
    positions = np.reshape([entry.position for entry in found], (-1, 3))
    remote = remoteness(scene, positions)
    off_centre = [
        np.linalg.norm(positions - source.position, axis=1) / (source.extent.max() or np.inf)
        for source in scene.sources
    ]
    pairs = optimize.linear_sum_assignment(
        np.where(remote < 1, np.minimum(remote**2 + np.square(off_centre), 0.999), 1)
    )
    return {int(i): int(j) for i, j in zip(*pairs, strict=True) if remote[i, j] < 1}


def statuses(entry: al.FoundSource) -> np.ndarray:
    """Tell for each band of an entry whether it is a `VALUE`, a `BOUND` or `UNKNOWN`."""
    kinds = np.isnan(entry.band_levels), entry.is_upper_bound, np.isfinite(entry.band_uncertainties)
    return np.select(kinds, [UNKNOWN, BOUND, VALUE], UNKNOWN)


def prominent(scene: VehicleScene) -> np.ndarray:
    """Tell where a source has to be a value; shape (sources, the scene's bands).

    That is where it is within 10 dB of the band's strongest, and no stronger source reaches to
    within a Rayleigh distance of it, in three dimensions.
    """
    levels, centres, extents = (
        np.array([getattr(source, name) for source in scene.sources])
        for name in ("band_levels", "position", "extent")
    )
    is_prominent = levels >= levels.max(axis=0) - 10
    for i, centre in enumerate(centres):
        gaps = np.maximum(np.abs(centres - centre) - (extents + extents[i]) / 2, 0)
        is_near = np.linalg.norm(gaps, axis=1)[:, None] < scene.rayleigh(centre)
        is_prominent[i] &= ~(is_near & (levels > levels[i])).any(axis=0)
    return is_prominent


@dataclass(frozen=True, eq=False)
class Score:
    """One list against the truth. The arrays have the shape (true sources, bands)."""

    #: As from `match`.
    pairs: dict[int, int]
    status: np.ndarray
    #: The listed level minus the true one, and the interval's half width; in dB.
    errors: np.ndarray
    intervals: np.ndarray
    is_prominent: np.ndarray
    #: The unweighted levels of the entries that are no source, in dB re the loudest entry.
    false: np.ndarray
    #: Whether each tyre has its own entry within `TYRE_TOLERANCE`. None if there are no tyres.
    has_tyres: bool | None
    seconds: float

    @property
    def holds(self) -> np.ndarray:
        """The values whose intervals hold the truth, and the bounds that are not below it."""
        inside = (self.status == VALUE) & (np.abs(self.errors) <= self.intervals)
        return inside | ((self.status == BOUND) & (self.errors >= 0))

    @property
    def is_far_off(self) -> np.ndarray:
        """The values that are off by more than twice their interval plus 1 dB."""
        return (self.status == VALUE) & (np.abs(self.errors) > 2 * self.intervals + 1)

    @property
    def is_close(self) -> np.ndarray:
        """The values within 2 dB."""
        return (self.status == VALUE) & (np.abs(self.errors) <= 2)


def score(
    scene: VehicleScene,
    found: Sequence[al.FoundSource],
    bands: Sequence[float] | None = None,
    seconds: float = np.nan,
) -> Score:
    """Judge a list in all of the scene's bands, or in those of them that it was made for."""
    columns = band_indices(scene, scene.bands if bands is None else bands)
    pairs, shape = match(scene, found), (len(scene.sources), len(columns))
    status, (errors, intervals) = np.full(shape, MISSING), np.full((2, *shape), np.nan)
    is_placed = np.zeros(len(scene.sources), dtype=bool)
    for i, j in pairs.items():
        source, entry = scene.sources[i], found[j]
        status[i], intervals[i] = statuses(entry), entry.band_uncertainties
        errors[i] = entry.band_levels - source.band_levels[columns]
        is_placed[i] = np.abs(entry.position - source.position).max() <= TYRE_TOLERANCE
    levels = np.array([entry.level for entry in found])
    false = np.delete(levels, list(pairs.values())) - np.fmax.reduce(levels, initial=-np.inf)
    tyres = is_placed[[source.name.endswith("tyre") for source in scene.sources]]
    has_tyres = bool(tyres.all()) if len(tyres) else None
    is_prominent = prominent(scene)[:, columns]
    return Score(pairs, status, errors, intervals, is_prominent, false, has_tyres, seconds)


def band_indices(scene: VehicleScene, bands: Sequence[float]) -> np.ndarray:
    """Find the scene's third octaves that hold some frequencies in Hz."""
    apart = np.abs(np.log2(np.divide.outer(bands, scene.bands)))
    if not (apart.min(axis=1) <= 1 / 6).all():
        raise ValueError(f"The scenes have the third octaves from 125 to 4000 Hz, not {bands}.")
    return apart.argmin(axis=1)


def summary(scores: Sequence[Score], has_intervals: bool = True) -> list[str]:
    """Count the cells under `HEADER` over some pass-bys. The time is their median."""
    status, holds, is_far_off, is_close, is_prominent = (
        np.concatenate([getattr(each, name).ravel() for each in scores])
        for name in ("status", "holds", "is_far_off", "is_close", "is_prominent")
    )
    claims = holds[status == VALUE], holds[status == BOUND], is_far_off[status == VALUE]
    tyres = [each.has_tyres for each in scores if each.has_tyres is not None]
    false = np.array([(each.false >= -FALSE_RANGE).sum() for each in scores])
    return [
        *(_share(each) if has_intervals else "" for each in claims),
        " / ".join(f"{100 * np.mean(status == each):.0f}" for each in STATUSES),
        _share(is_close[is_prominent]),
        f"{sum(tyres)} of {len(tyres)}" if tyres else "",
        f"{false.sum()}, in {np.count_nonzero(false)} of {len(scores)}",
        f"{np.median([each.seconds for each in scores]):.1f}",
    ]


def details(
    scene: VehicleScene, found: Sequence[al.FoundSource], result: Score, has_intervals: bool = True
) -> Iterator[str]:
    """Yield lines on each true source with its entry's bands, and on each false entry."""
    for i, source in enumerate(scene.sources):
        head = f"{source.name} at {_metres(source.position)}"
        if i not in result.pairs:
            yield f"{head}: missing, prominent in {result.is_prominent[i].sum()} bands"
            continue
        entry = found[result.pairs[i]]
        yield f"{head}: listed at {_metres(entry.position)}, extent {_metres(entry.extent)}"
        yield "      Hz    true   error  interval  status"
        for k, band in enumerate(band_indices(scene, entry.bands)):
            status = result.status[i, k]
            notes = {
                "prominent": result.is_prominent[i, k],
                "FAILS": has_intervals and status != UNKNOWN and not result.holds[i, k],
                "FAR OFF": has_intervals and result.is_far_off[i, k],
                "NOT WITHIN 2 dB": result.is_prominent[i, k] and not result.is_close[i, k],
            }
            words = ", ".join([status, *(note for note, applies in notes.items() if applies)])
            yield (
                f"{scene.bands[band]:8.0f}{source.band_levels[band]:8.1f}"
                f"{result.errors[i, k]:+8.1f}{result.intervals[i, k]:10.1f}  {words}"
            )
    others = (entry for j, entry in enumerate(found) if j not in result.pairs.values())
    for entry, level in zip(others, result.false, strict=True):
        yield f"false entry at {_metres(entry.position)}: {level:.1f} dB re the loudest"


def _share(flags: np.ndarray) -> str:
    return f"{100 * flags.mean():.1f} % of {len(flags)}" if len(flags) else "none"


def _metres(vector: np.ndarray) -> str:
    return "({:z.2f}, {:z.2f}, {:z.2f})".format(*vector)
