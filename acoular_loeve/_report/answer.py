"""The report's first sentences: which part is loudest, what its silence gains, and how surely."""

from collections.abc import Sequence

import numpy as np

from acoular_loeve._base.listing import level_text, margin_text
from acoular_loeve._base.typing import Floats
from acoular_loeve._readers.part_settings import OTHER
from acoular_loeve.parts.breakdown import Breakdown
from acoular_loeve.results import MapResult

from .content import source_of

#: A gain is given as a least one if the other parts' bounds could take this many dB from it. The
#: reader is also told of so much measured sound that is in no part.
_SURE_GAIN = 0.5
#: A sentence names at most so many rivals of the loudest, since a train has dozens of like wheels.
_MOST_RIVALS = 3


def share_rows(breakdown: Breakdown) -> list[tuple[int, str, str]]:
    """List each part's index, its share at the receiver, and the dB that its silence would gain.

    The loudest comes first. Upper bounds come last, with a bound for their share and no gain.
    """
    rows, shares, bounds = [], breakdown.shares, breakdown.share_bounds
    for i in np.lexsort(
        [-shares, -np.nan_to_num(bounds), np.isnan(breakdown.least_gains)]
    ).tolist():
        gain, least = breakdown.gains[i], breakdown.least_gains[i]
        if np.isnan(least):
            bound = "–" if np.isnan(bounds[i]) else f"≤ {np.ceil(1000 * bounds[i]) / 10:.1f} %"
            rows.append((i, bound, "–"))
        else:
            promise = f"≥ {least:.1f}" if gain > least + _SURE_GAIN else level_text(gain, 0)
            rows.append(
                (i, f"{100 * shares[i]:.1f} %" if shares[i] >= 5e-4 else "< 0.1 %", promise)
            )
    return rows


def answer(result: MapResult) -> list[str]:
    """Write the finding in sentences. The first one can stand alone."""
    if result.breakdown is not None and not np.isnan(result.breakdown.least_gains).all():
        return _of_parts(result, result.breakdown) + _of_axles(result)
    if not result.sources:
        return ["No source was found."]
    levels, margins = np.array([(each.level_a, each.uncertainty_a) for each in result.sources]).T
    level = f"{level_text(levels[0], margins[0])} {margin_text(margins[0])}".strip()
    names = [f"source {i + 1}" for i in range(len(levels))]
    doubt, rivals = _rivals(0, _intervals(levels, margins), names)
    return [
        f"The loudest is {doubt}{_placed(result, 0)}.",
        f"Its A-weighted level is {level} {result.level_unit}. {rivals}",
        "Its share of the whole, and what silencing it would gain, are not known.",
    ]


def _of_parts(result: MapResult, breakdown: Breakdown) -> list[str]:
    """Describe the loudest of the parts whose exposure is a value."""
    ranks = [source_of(part, breakdown) for part in breakdown.parts]
    names = [
        "the rest of the vehicle" if p.name == OTHER else f"“{p.name}”" for p in breakdown.parts
    ]
    names = [name if i is None else f"source {i + 1}" for name, i in zip(names, ranks, strict=True)]
    first, share, gain = share_rows(breakdown)[0]
    exposures = [(part.exposure.total_a, part.exposure.uncertainty_a) for part in breakdown.parts]
    intervals = _intervals(*np.transpose(exposures))
    own, others = intervals[:, first], np.delete(intervals, first, axis=1).sum(axis=1)[::-1]
    least, most = 100 * own / (own + others)
    with np.errstate(divide="ignore"):
        gains = 10 * np.log10(1 + own / others)
    span = ("{:.1f} to {:.1f} dB" if others[1] else "{:.1f} dB or more").format(*gains)
    name = names[first] if (rank := ranks[first]) is None else _placed(result, rank)
    doubt, rivals = _rivals(first, intervals, names)
    known = "" if first == breakdown.shares.argmax() else " whose level is known"
    at_bounds = " if the parts with ≤ are as loud as they can be, and otherwise by more"
    sentences = [
        f"The loudest part{known} is {doubt}{name}.",
        f"It gives {share} of the A-weighted sound at the receiver.",
    ]
    if others[0]:
        sentences += [
            f"Silencing it would lower the level there by {gain.lstrip('≥ ')} dB"
            f"{at_bounds * gain.startswith('≥')}.",
            "With all parts at the ends of their 90 % intervals, the share would be "
            f"{np.floor(least):.0f} to {np.ceil(most):.0f} %, and the gain {span}. {rivals}",
        ]
    total, measured = breakdown.closure.exposure_a
    if total > -np.inf and measured - total > _SURE_GAIN:
        sentences.append(
            f"The parts add up to {measured - total:.1f} dB less than was measured. That sound "
            "would remain, so the gain may be smaller."
        )
    return sentences


def _of_axles(result: MapResult) -> list[str]:
    """Name a train's bad wheels in one sentence, if it has any."""
    findings = result.rolling_noise.findings if result.rolling_noise else ()
    named = ", ".join(f"a {each.kind} on axle {each.axle + 1}" for each in findings)
    return [f"The sound shows {named}."] if findings else []


def _placed(result: MapResult, index: int) -> str:
    """Name a source with its place."""
    place = "x = {:z.2f} m, y = {:z.2f} m".format(*result.sources[index].position)
    return f"source {index + 1}, at {place.replace('-', '−')}"


def _intervals(levels: Floats, margins: Floats) -> Floats:
    """Return the least and the greatest power (2, n) of levels in dB. A bound may be silent."""
    ends = [levels - margins, levels + np.nan_to_num(margins, posinf=0)]
    return np.nan_to_num(10 ** (np.array(ends) / 10))


def _rivals(first: int, intervals: Floats, names: Sequence[str]) -> tuple[str, str]:
    """Name those whose interval or bound reaches into the interval of the `first`.

    Returns "probably " if there are any, and a sentence.
    """
    low, high = intervals
    rivals = [names[i] for i in np.argsort(-high) if i != first and high[i] >= low[first]]
    if not rivals:
        return "", "No other comes near enough to be the loudest."
    more = len(rivals) - _MOST_RIVALS
    *others, last = rivals[:_MOST_RIVALS] + [f"{more} more"] * (more > 0)
    listed = f"{', '.join(others)} and {last}" if others else last
    return "probably ", f"Within the intervals, {listed} may be louder."
