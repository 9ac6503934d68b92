"""All pass-bys of a long recording, which is read once and in pieces."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import acoular as ac

import numpy as np

from acoular_loeve._adapters.geometry import medium, positions
from acoular_loeve._adapters.samples import TimeWindow, require_memory
from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import warn
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.speed.choose import LostBlockError, vehicles_in
from acoular_loeve._maths.speed.frames import GAP, LEAST_SAMPLES, Trackside
from acoular_loeve._maths.speed.vehicle import Passage
from acoular_loeve._maths.stft.frames import by_channel

from .straight import EstimatedTrajectory, MotionEstimate, check_arguments, cut_at, described

#: A piece lasts these seconds, or these for each metre of distance. Its first and last sixth hold
#: half the pass of a vehicle at 10 m/s, and count only in the pieces before and after it.
_PIECE, _PIECE_PER_METRE = 6.0, 0.75
#: A pass-by's window reaches this many distances along the track, where its level is 10 dB down.
REACH = 3.0
_BLOCK = 4096


def find_passbys(
    source: ac.SamplesGenerator,
    mics: ac.MicGeom,
    distance: float | Sequence[float],
    *,
    start_t: float = 0.0,
    duration: float | None = None,
    env: ac.Environment | None = None,
    memory_limit: float = 4.0,
    ground: float | None = None,
    gap: float = GAP,
) -> list[EstimatedTrajectory]:
    """Find every pass-by in a recording of any length. Memory does not grow with that.

    Parameters
    ----------
    source : acoular.SamplesGenerator
        The recording. Times count from its first sample, whatever `start_t` is.
    mics : acoular.MicGeom
        The microphones, one for each channel.
    distance : float or sequence of float
        The z in metres of the vehicles' near side, in each lane. The wave fronts choose among the
        lanes. A vehicle that is clearly in none of them gets the distance that those give.
    start_t, duration, env, memory_limit, ground : optional
        As for `estimate_trajectory`.
    gap : float, default 8
        Sources that move alike are one vehicle if they follow within these metres, or within
        0.6 s. Trains need the greatest distance between their axles, such as 25.

    Returns
    -------
    list of EstimatedTrajectory
        What `estimate_trajectory` returns, in order of `passing_time`; empty if nothing passes.
        Each has its `distance` and its window, `start_t` and `duration`.

    Warns
    -----
    LoeveWarning
        If the recorder has lost a block of samples.

    Raises
    ------
    ValueError
        If an argument is unusable.
    MemoryError
        If one vehicle's samples are beyond `memory_limit`.

    Examples
    --------
    >>> for each in find_passbys(samples, mics, (4.5, 8.0)):  # doctest: +SKIP
    ...     print(each.passing_time, each.speed, each.direction, each.distance)
    """
    window, lanes = TimeWindow(source, start_t, duration), np.ravel(distance).tolist()
    air = medium(ac.Environment() if env is None else env)
    found = passbys(window, positions(mics, "mics"), lanes, *air, ground, gap, memory_limit)
    return [each.trajectory for each in found]


def passbys(
    window: TimeWindow,
    mics: Floats,
    lanes: Sequence[float],
    c: float,
    wind: Floats,
    ground: float | None,
    gap: float,
    memory_limit: float,
) -> list[MotionEstimate]:
    """Find the pass-bys in a `window` as `find_passbys` does, with their sources.

    `mics` has the shape (3, mics), and `wind` (3,) is the wind's Mach vector.
    """
    for lane in lanes or [math.nan]:
        check_arguments(mics, window.source.num_channels, lane, c, None, None, ground)
    if not gap > 0:
        raise ValueError(f"`gap` must be a positive number of metres, not {gap:g}.")
    # The search is in the nearest lane. In another, a near vehicle would seem to have long gaps.
    lanes, rate, (first, stop) = sorted(lanes), window.source.sample_freq, window.bounds()
    side = Trackside(np.empty(0), rate, mics, lanes[0], c, wind, ground=ground, gap=gap)
    usual = round(max(_PIECE, _PIECE_PER_METRE * (max(lanes) - side.centre[2])) * rate)
    reader, jumps = _Reader(window.source), dict[int, str]()
    begin, length, found, known = first, usual, [], np.zeros((0, 3))
    while True:
        what = f"A piece of {length / rate:g} s"
        require_memory(8.0 * length * len(mics.T), memory_limit, what, "Lower `gap`")
        samples = reader.read(begin, min(begin + length, stop))
        is_last = len(samples) < length or begin + length >= stop
        record = Record(samples, rate, begin / rate, np.empty((0, len(samples))), 0.0)
        end = record.start + record.duration
        margin = usual / 6 / rate
        earliest = record.start + margin / 2 if begin > first else -math.inf
        new = [
            (part, each, np.r_[part.start + each.ends, each.heading])
            for part, each in _in_a_piece(record, side, lanes, jumps)
        ]
        new = [each for each in new if earliest < each[2][0] and not _is_among(each[2], known)]
        # A vehicle that may go on beyond the piece is left to the next, with all that follow it.
        unfinished = [ends[0] for _, p, ends in new if ends[1] + side.headway(p.speed) > end]
        latest = math.inf if is_last else min([end - margin, *unfinished])
        if latest < record.start + 2 * margin:  # it is longer than a piece
            length *= 2
            continue
        new = [each for each in new if each[2][0] < latest]
        known = np.vstack([known[known[:, 1] > record.start], *(each[2] for each in new)])
        span = first / rate, stop / rate
        found += [_with_window(described(each, part, span), side, span) for part, each, _ in new]
        if is_last:
            break
        begin, length = round((latest - margin) * rate), usual
    for message in jumps.values():
        warn(message)
    return sorted(found, key=lambda each: each.trajectory.passing_time)


def _in_a_piece(
    record: Record, side: Trackside, lanes: list[float], jumps: dict[int, str]
) -> Iterator[tuple[Record, Passage]]:
    """Yield each vehicle with the part of the `record` that it is in. Lost blocks go to `jumps`."""
    if len(record.samples) < LEAST_SAMPLES or not (record.samples != record.samples[0]).any():
        return
    try:
        found = vehicles_in(replace(side, samples=by_channel(record.samples)), lanes)
    except LostBlockError as error:
        *parts, message = cut_at(record, error.jump)
        jumps.setdefault(round(record.start + error.jump.first), message)
        kept, other = (list(_in_a_piece(part, side, lanes, jumps)) for part in parts)
        # The vehicle that jumps is in both parts.
        at = record.start + error.jump.first
        yield from kept
        yield from (
            (part, each)
            for part, each in other
            if np.abs(part.start + each.ends - at).min() > side.headway(each.speed)
        )
    else:
        yield from ((record, each) for each in found)


def _is_among(vehicle: Floats, known: Floats) -> bool:
    """Tell whether a vehicle is `known`. Each is a row of its `Passage.ends` and its heading."""
    is_then = (known[:, 0] < vehicle[1]) & (known[:, 1] > vehicle[0])
    return bool((is_then & (np.cos(known[:, 2] - vehicle[2]) > 0)).any())


def _with_window(
    found: MotionEstimate, side: Trackside, span: tuple[float, float]
) -> MotionEstimate:
    """Set a pass-by's window: the times within `span` at which it is heard from within `REACH`."""
    track = found.trajectory
    depth = track.distance - side.centre[2]
    half = (REACH * depth + np.ptp(track.extent) / 2) / track.speed
    middle = track.passing_time + track.direction * side.centre[0] / track.speed + depth / side.c
    first, last = np.clip(np.round([middle - half, middle + half], 3), *span)
    track.trait_set(start_t=first, duration=last - first - 1 / side.sample_freq)
    return found


class _Reader:
    """Stretches of a source that never begin earlier than the one before. It is read only once."""

    def __init__(self, source: ac.SamplesGenerator) -> None:
        self._blocks, self._rate = source.result(_BLOCK), source.sample_freq
        self._held, self._first = np.zeros((0, source.num_channels), np.float32), 0

    def read(self, begin: int, end: int) -> Floats:
        """Return the samples from `begin` to `end`, shape (samples, mics), or as many as exist."""
        blocks, position = [self._held[begin - self._first :]], self._first + len(self._held)
        while position < end and (block := next(self._blocks, None)) is not None:
            blocks.append(block[max(begin - position, 0) :].astype(np.float32))
            position += len(block)
        self._held, self._first = np.concatenate(blocks), begin
        if not (is_finite := np.isfinite(self._held[: end - begin])).all():
            sample, channel = np.argwhere(~is_finite)[0]
            raise ValueError(
                f"The source has NaN or infinite samples, the first in channel {channel} at "
                f"{(begin + sample) / self._rate:.4f} s. Put the channel into `invalid_channels` "
                "of the source and the microphones, or choose another `start_t` and `duration`."
            )
        return self._held[: end - begin]
