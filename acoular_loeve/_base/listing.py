"""Numbers in short for messages and tables: values, upper bounds, and the sums of groups."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .levels import third_centre, third_name, third_number
from .typing import Bools, Floats, Ints


def runs(numbers: Ints, name: Callable[[int], str] = str) -> str:
    """Write ascending integers with their runs shortened, such as '3, 8 to 15'."""
    groups = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    names = (list(map(name, group)) for group in groups)
    return ", ".join(f"{n[0]} to {n[-1]}" if len(n) > 2 else ", ".join(n) for n in names)


def span(values: Floats, form: str) -> str:
    """Write the range of `values` in a format, such as '24 to 40'; one number if both are alike."""
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))


def band_runs(bands: Floats, chosen: Bools) -> str:
    """Write the `chosen` third octaves of `bands`, such as '500 to 800, 4000 Hz', or ''."""
    numbers = np.sort([third_number(f) for f in bands[chosen]])
    text = runs(numbers, lambda number: third_name(float(third_centre(number))))
    return text and f"{text} Hz"


def is_bound(level: float, uncertainty: float) -> bool:
    """Tell whether a level in dB is an upper bound. A level that is not finite is unknown."""
    return bool(np.isfinite(level) and np.isinf(uncertainty))


def kind_of(level: float, uncertainty: float) -> str | None:
    """Name what a level is for a table: 'level', 'upper bound', or None if it is unknown."""
    if not np.isfinite(level):
        return None
    return "upper bound" if is_bound(level, uncertainty) else "level"


def level_text(level: float, uncertainty: float) -> str:
    """Write a level without its interval: '78.1', '≤ 60.3' for an upper bound, or '–'."""
    sign = "≤ " if is_bound(level, uncertainty) else ""
    return f"{sign}{level:z.1f}" if np.isfinite(level) else "–"


def total_text(levels: Any) -> str:
    """Write the A-weighted total of some `Levels`, as `level_text` does."""
    return level_text(levels.total_a, levels.uncertainty_a)


def margin_text(uncertainty: float, digits: int = 1) -> str:
    """Write the half width of an interval, such as '± 0.4'; empty if there is none."""
    least = 10.0**-digits
    return f"± {max(uncertainty, least):.{digits}f}" if np.isfinite(uncertainty) else ""


def interval_text(level: float, uncertainty: float) -> str:
    """Write a level with its interval: '78.1 ± 0.4', '≤ 60.3' for an upper bound, or '–'."""
    return f"{level_text(level, uncertainty)} {margin_text(uncertainty)}".strip()


class Group(NamedTuple):
    """Sources or parts that cannot be told apart in some bands, with their sum."""

    #: Their indices in their list.
    members: tuple[int, ...]
    #: The sum in dB and the half width of its interval, shape (bands,); NaN in the other bands.
    levels: Floats
    uncertainties: Floats

    @property
    def total(self) -> tuple[float, float]:
        """The unweighted sum over its bands in dB, and its uncertainty if they all err alike."""
        power = np.nan_to_num(10 ** (self.levels / 10))
        return 10 * np.log10(power.sum()), np.nansum(power * self.uncertainties) / power.sum()


def groups_of(entries: Sequence[Any]) -> list[Group]:
    """Collect the groups among some `FoundSource` or `PartLevels`, each set of members once."""
    table = np.array([entry.group for entry in entries if entry.group is not None], ndmin=2)
    found: dict[tuple[int, ...], Floats] = {}
    for first, band in np.argwhere(table == np.arange(len(table))[:, None]):
        members = tuple(np.flatnonzero(table[:, band] == first).tolist())
        sums = found.setdefault(members, np.full((2, table.shape[1]), np.nan))
        sums[:, band] = entries[first].group_levels[band], entries[first].group_uncertainties[band]
    return [Group(members, *sums) for members, sums in found.items()]


def remarks(source: Any) -> str:
    """Write the remarks on a `FoundSource` for a table: its kind, extent and upper bounds."""
    extent = source.extent[:2]
    kind = "" if source.kind == "monopole" else source.kind
    size = "extent {:.2f} × {:.2f} m".format(*extent) if extent.round(2).any() else ""
    bounds = band_runs(source.bands, source.is_upper_bound)
    return "; ".join(filter(None, [kind, size, bounds and f"upper bound at {bounds}"]))
