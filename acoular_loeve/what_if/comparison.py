"""The change of each part between two groups of pass-bys."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from acoular_loeve._base.bands import a_weighting
from acoular_loeve._base.levels import third_centre, third_number
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.parts.change import UNKNOWN_EXPONENT, level_change
from acoular_loeve._maths.parts.speed_law import LEAST_PASS_BYS
from acoular_loeve.parts.breakdown import by_part
from acoular_loeve.parts.part import Levels
from acoular_loeve.results import MapResult, read_result

Result = MapResult | str | os.PathLike[str]
#: An exponent that is given is taken to have this standard deviation.
_OF_A_GIVEN_EXPONENT = 3.0
#: There is a warning if not knowing an exponent alone gives an interval of more than so many dB.
_MOST_FROM_SPEED = 1.0


def compare(
    before: Sequence[Result], after: Sequence[Result], exponents: Mapping[str, float] | None = None
) -> dict[str, Levels]:
    """Measure by how much each part's level has changed, apart from the speed.

    The levels are brought to one speed by L = L₀ + n lg v, and averaged in each group. A change is
    significant if its size exceeds its uncertainty.

    Parameters
    ----------
    before, after : sequence of MapResult or path-like
        The pass-bys, best three or more in each group. All need the same table of `parts`, or
        `rail_height`.
    exponents : mapping, optional
        The n of some parts, by their names. For the others it is fitted, and as far as the speeds
        within the groups do not show it, it is taken to lie between 0 and 60.

    Returns
    -------
    dict of Levels
        For each part's name, after minus before in dB, with the half width of its 90 % interval.
        The bands are those that all results have. A part that has sunk to an upper bound gives a
        bound, and one that was a bound before gives NaN.

    Raises
    ------
    ValueError
        If a group is empty, or if the results lack named parts, common bands or a common unit.

    Examples
    --------
    >>> change = compare(["a1.h5", "a2.h5"], ["b1.h5", "b2.h5"])["wheels"]  # doctest: +SKIP
    >>> change.total_a, change.uncertainty_a  # doctest: +SKIP
    """
    first, second = load_group(before, "before"), load_group(after, "after")
    results, is_after = first + second, np.arange(len(first + second)) >= len(first)
    bands, speeds = common_bands(results), np.array([result.speed for result in results])
    parts = [{p.name: p.level for p in each.breakdown.parts} for each in results if each.breakdown]
    names = [name for name in parts[0] if all(name in each for each in parts)]
    _warn_of_doubts(results, min(len(first), len(second)), set().union(*parts) - set(names))
    given, changes = by_part(exponents, names, "exponents", bands[:1]), {}
    for name in names:
        if not np.isfinite(given.get(name, 0)).all():
            raise ValueError(f"`exponents` must be finite, and that of {name!r} is not.")
        prior = (given[name].item(), _OF_A_GIVEN_EXPONENT) if name in given else UNKNOWN_EXPONENT
        pairs = zip(parts, results, strict=True)
        table = np.array([_in_bands(own[name], result.bands, bands) for own, result in pairs])
        values, margins, of_exponent = np.transpose(
            [level_change(own, u, speeds, is_after, prior) for own, u in table.transpose(2, 1, 0)]
        )
        changes[name] = Levels.with_total(values, margins, values)
        if of_exponent[-1] > _MOST_FROM_SPEED and name not in given:
            warn(
                f"The groups differ in speed, which leaves ± {of_exponent[-1]:.1f} dB of the "
                f"change of {name!r} open. Give its law in `exponents`, or add other speeds."
            )
    return changes


def load_group(group: Sequence[Result] | Result, name: str) -> list[MapResult]:
    """Read the results of the argument `name`, and keep only their small arrays."""
    results = []
    for each in [group] if isinstance(group, MapResult | str | os.PathLike) else group:
        result = each if isinstance(each, MapResult) else read_result(each)
        if not (result.breakdown and (result.settings.get("parts") or result.rolling_noise)):
            raise ValueError(
                f"{result.recording or 'A result'} in `{name}` has no named parts, and the ranks "
                "of sources differ between pass-bys. Map it with `parts` or `rail_height`."
            )
        breakdown = replace(result.breakdown, sources=(), emission=None)
        results.append(replace(result, maps=np.zeros(0), photo=None, breakdown=breakdown))
    if not results:
        raise ValueError(f"`{name}` holds no result. Give one or more.")
    return results


def common_bands(results: Sequence[MapResult]) -> Floats:
    """Return the centres in Hz of the bands that all results have, if their levels are alike."""
    if len(units := {result.level_unit for result in results}) > 1:
        raise ValueError(
            f"The results are in different units: {' and '.join(sorted(units))}. Map all of them "
            "with a `calibration`, and with the same `reference_distance`."
        )
    if not (numbers := set.intersection(*({*map(third_number, r.bands)} for r in results))):
        raise ValueError("The results have no band in common. Map them with the same `bands`.")
    return third_centre(sorted(numbers))


def _in_bands(levels: Levels, own: Floats, bands: Floats) -> Floats:
    """Pick levels and uncertainties in some of their `own` bands, and append their A-weighted sum.

    Returns the shape (2, bands + 1).
    """
    is_common = np.isin([*map(third_number, own)], [*map(third_number, bands)])
    total = levels.total_a, levels.uncertainty_a
    if not is_common.all():
        total = levels.weighted_total(a_weighting(own) * is_common)[:2]
    return np.column_stack([[levels.levels[is_common], levels.uncertainties[is_common]], total])


def _warn_of_doubts(results: Sequence[MapResult], least: int, left_out: set[str]) -> None:
    """Warn of what makes the groups unlike. `least` is the size of the smaller group."""
    is_unmirrored = any(r.settings["parts"] and r.settings["facing"] is None for r in results)
    axles = {len(r.rolling_noise.axles) for r in results if r.rolling_noise}
    if least < LEAST_PASS_BYS:
        warn(
            f"A group has fewer than {LEAST_PASS_BYS} pass-bys, so the intervals may lack what "
            "differs from one run to the next. Measure more."
        )
    if left_out:
        warn(f"Not in every result, and so left out: {', '.join(map(repr, sorted(left_out)))}.")
    if is_unmirrored and len({result.direction for result in results}) > 1:
        warn(
            "The vehicles pass in both directions, and the table of parts was not mirrored. Map "
            "them with `facing`."
        )
    if len(axles) > 1:
        warn(
            f"The trains have from {min(axles)} to {max(axles)} axles, and the levels are those of "
            "whole trains. Compare trains of one kind, and give their `axles`."
        )
