"""The beamformer's sum for straight, uniform motion.

Since x_ℓ enters A only as e^(i k_x x_ℓ), the sum over f is a Fourier transform that gives a whole
row. y(f̃) belongs to a signal as long as one pass, so it is sampled at the inverse of that time, a
whole number of times in each line.
"""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import partial
from itertools import chain, groupby, pairwise, zip_longest
from typing import NamedTuple, Self

import numpy as np

from acoular_loeve._base.threads import num_threads, parallel_map
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import FLAT_PART, Scene
from acoular_loeve._maths.numerics.simd import WIDTH
from acoular_loeve._maths.transfer.table import WavenumberNodes

from .interpolation import half_octave, with_key_frequencies
from .key_rows import KeyRows, key_rows
from .normalisation import Done, PassByGain, SumPatch
from .short_time_diagonal import ShortTimeDiagonal
from .strip_spectra import strip_spectrum
from .strip_sums import StripSums
from .strips import RowPacking, Strip

#: Bytes for one table of Q. Further rows wait for the next, so memory does not grow with the grid.
_TABLE_BYTES = 2**25
#: The fraction of a pass that sets the step in f̃. The window is nearly zero in the rest.
_EFFECTIVE_PASS = 0.85
#: The least margin as a fraction of the aperture, and the ratio of one size to the next. Each size
#: needs its own strips and spectra, so there are few, and most maps need only the least.
_LEAST_MARGIN, _MARGIN_RATIO = 0.1, 3.0
#: The least margin is no more than this many metres, which serve from 300 Hz on.
_AMPLE_MARGIN = 3.0
#: Chunks of lines for each thread beyond the first, so that all finish at about the same time. Each
#: has key frequencies beyond its ends, so there are more than the fewest only if each keeps so many
#: f̃.
_FEWEST_CHUNKS, _MOST_CHUNKS, _EMITTED_IN_A_CHUNK = 3, 11, 400
#: Key rows save more than it takes to find them if the rows that they might spare have this many
#: terms in a half octave.
_WORTH_KEYS = 5e5
#: With fewer microphones the diagonal is too much of a peak for `ShortTimeDiagonal`, and the exact
#: one is quick.
_MANY_MICS = 16


class _TableSums(NamedTuple):
    """What one table of Q gives: the sums of some lines, in some of the layout's blocks."""

    lines: slice
    blocks: range
    sums: StripSums


class UniformSums:
    """The raw sums of one scene and its records."""

    def __init__(
        self, scene: Scene, records: Sequence[Record], line_spacing: float, in_bands: bool
    ) -> None:
        self.scene, self.records, self.line_spacing = scene, records, line_spacing
        self.layout = RowPacking(scene)
        rows = scene.rows.shape[1]
        is_interpolated = scene.field.is_free and not scene.crosswind.any()
        is_interpolated &= self.layout.is_aligned and WIDTH < rows <= len(scene.x) / WIDTH
        #: Whether the diagonal comes from `ShortTimeDiagonal`.
        self._uses_spectrograms = (
            in_bands and scene.field.has_rays and len(scene.mic_x) >= _MANY_MICS
        ) and not is_interpolated
        #: The strips of each record, by margin.
        self._strips: dict[float, list[list[Strip]]] = {}
        #: By the lower edge of their half octave.
        self._keys: dict[float, KeyRows | None] = {}
        self.pass_gain = PassByGain(scene, records)

    def with_records(self, records: Sequence[Record]) -> Self:
        """See `Focuser.with_records`."""
        other = copy(self)
        other.records = records
        return other

    def add(self, lines: Ints, r_diag: bool, sums: Floats, shadow: Bools, done: Done) -> None:
        """Fill `sums` (lines, 1 or 2, points) and `shadow` (lines, rows), patch by patch."""
        scene, gain = self.scene, self.pass_gain

        def add_run(margin: float, run: slice) -> None:
            emitted = self.emitted(lines[run])
            centres, count, diagonal = emitted.mean(axis=1), emitted.shape[1], None
            if r_diag and self._uses_spectrograms:
                diagonal = ShortTimeDiagonal(scene, self.records, centres, self.line_spacing)
            for parts in self._passes(margin, emitted, r_diag and diagonal is None):
                self._add_strips(parts, margin, emitted, sums[run])
                if not scene.field.is_free:
                    own = parts[0].sums
                    nodes, table, rows = own.nodes, own.table, own.rows
                    if diagonal is not None:
                        diagonal.subtract(sums[run], count, rows, nodes, table)
                    points = np.flatnonzero(np.isin(scene.row, rows))
                    unit, dark = gain.expected(nodes, table, rows, points, centres, r_diag)
                    shadow[run, rows] = dark.T
                    done(
                        SumPatch(
                            run, slice(None) if len(points) == len(scene.x) else points, unit.T
                        )
                    )
            if scene.field.is_free:
                if diagonal is not None:
                    diagonal.subtract_in_free_field(sums[run], count)
                if not r_diag:  # a prediction from key rows may fall below zero
                    np.maximum(sums[run], 0, out=sums[run])
                done(SumPatch(run, slice(None), gain.through_the_air(centres, r_diag).T))

        # In free field, one run is prepared while another is summed. The table of another field
        # may grow with each request, and so is asked by one at a time.
        runs = list(_runs(self.margin(lines)))
        if scene.field.is_free:
            parallel_map(lambda run: add_run(*run), runs[::-1])
        else:
            for run in runs:
                add_run(*run)

    def emitted(self, lines: Ints) -> Floats:
        """Return the f̃ in Hz at which y is sampled, shape (lines, frequencies in a line)."""
        count = self.samples_per_line
        return (lines[:, None] + (np.arange(count) + 0.5) / count - 0.5) * self.line_spacing

    @property
    def samples_per_line(self) -> int:
        """The line spacing times the longest time of emission that a point is heard for."""
        doppler = self.scene.doppler(self.scene.sin_max_angle)
        longest = max(record.duration for record in self.records) * doppler
        passing = _EFFECTIVE_PASS * self.pass_gain.longest_pass
        return int(np.ceil(min(passing, longest) * self.line_spacing))

    def _wavelength_margin(self, f: float) -> float:
        """Return λ/2Δ(sin θ): the metres by which the window's ramp extends the aperture."""
        return 0.5 * self.scene.c / f / ((1 - FLAT_PART) * self.scene.sin_max_angle)

    def margin(self, lines: Ints) -> Floats:
        """Choose the metres beyond the aperture that each line needs, from a few fixed sizes."""
        least = min(_LEAST_MARGIN * float(np.ptp(self.layout.x_range_heard)), _AMPLE_MARGIN)
        needed = self._wavelength_margin(1.0) / (lines * self.line_spacing)
        size = np.ceil(np.log(np.maximum(needed / least, 1)) / np.log(_MARGIN_RATIO))
        return least * _MARGIN_RATIO**size

    def _strips_for(self, margin: float) -> list[list[Strip]]:
        """Return each record's strips with a `margin` in m, which are made once."""
        if margin not in self._strips:
            self._strips[margin] = [self.layout.strips(r, margin) for r in self.records]
        return self._strips[margin]

    def _keys_pay(self, margin: float, low: float) -> bool:
        """Whether the strips allow key rows in the half octave from `low` on, and gain by them."""
        scene, strips = self.scene, list(chain(*self._strips_for(margin)))
        emitted = (np.sqrt(2) - 1) * low / self.line_spacing * self.samples_per_line
        terms = emitted * 2 * scene.sin_max_angle * low / scene.c * sum(s.period for s in strips)
        terms *= scene.rows.shape[1] - WIDTH
        return terms >= _WORTH_KEYS and self.layout.is_aligned and all(s.size for s in strips)

    def _keys_for(self, low: float) -> KeyRows | None:
        """Return the key rows of the half octave from `low` Hz on, which are chosen once."""
        if low not in self._keys:
            half = self.line_spacing / 2
            self._keys[low] = key_rows(self.scene, low - half, np.sqrt(2) * low + half)
        return self._keys[low]

    def _passes(self, margin: float, emitted: Floats, r_diag: bool) -> Iterator[list[_TableSums]]:
        """Yield for each pass over the strips the tables of the next rows, for all lines.

        `emitted` (lines, frequencies in a line) is f̃ in Hz, and `margin` the strips' margin in m.
        """
        octaves = half_octave(emitted.mean(axis=1)).tolist()
        lows = [low for low in sorted(set(octaves)) if self._keys_pay(margin, low)]
        keys = dict(zip(lows, parallel_map(self._keys_for, lows), strict=True))
        each = [
            self._parts(margin, emitted, lines, keys.get(low), r_diag)
            for low, lines in _runs([low if keys.get(low) else 0.0 for low in octaves])
        ]
        return ([part for part in parts if part] for parts in zip_longest(*each))

    def _parts(
        self, margin: float, emitted: Floats, lines: slice, keys: KeyRows | None, r_diag: bool
    ) -> Iterator[_TableSums]:
        """Yield the sums of some `lines`, for as many blocks of rows as one table may hold.

        `margin` and `emitted` are as in `_passes`.
        """
        scene, every = self.scene, self.layout.blocks
        # The nodes suit the lowest line with this margin, so they do not depend on the request.
        floor = max(self._wavelength_margin(1.0) / margin, self.line_spacing / 2)
        nodes = WavenumberNodes.covering(scene, *with_key_frequencies(scene, emitted[lines]), floor)
        block_bytes = WIDTH * len(scene.mic_x) * len(nodes.k2) * nodes.ranges * np.csingle().nbytes
        rows, size = keys.rows if keys else every, max(1, _TABLE_BYTES // block_bytes)
        for start in range(0, len(rows), size):
            blocks, weights = range(len(rows))[start : start + size], None
            if keys:
                weights = keys.weights[every, start * WIDTH : blocks.stop * WIDTH].swapaxes(1, 2)
                weights = np.ascontiguousarray(weights, dtype=np.float32)
            sums = StripSums(scene, nodes, rows[blocks], self.line_spacing, r_diag, weights)
            yield _TableSums(lines, range(len(every)) if keys else blocks, sums)

    def _add_strips(
        self, parts: list[_TableSums], margin: float, emitted: Floats, out: Floats
    ) -> None:
        """Add the raw sums of all records, tapers and strips to `out`.

        `out` has the shape (lines, 1 or 2, points). `margin` and `emitted` are as in `_passes`.
        """
        scene = self.scene
        band = emitted[[0, -1], [0, -1]] * scene.doppler(np.array([-1, 1]) * scene.sin_max_angle)
        chunks = [
            (lines, i)
            for lines in _chunks(emitted)
            for i, part in enumerate(parts)
            if part.lines.start <= lines.start < part.lines.stop
        ]

        def add_strip(number: int, taper: int, strip: Strip) -> None:
            record = self.records[number]
            time = record.start + strip.samples.start / record.sample_freq
            at = {b: self.layout.in_lanes(strip, b, time) for b in {part.blocks for part in parts}}
            if not any(at.values()):
                return
            spectrum = strip_spectrum(scene, record, taper, strip, band)
            adds = [(own := at[p.blocks]) and p.sums.on_strip(spectrum, own) for p in parts]

            def add_chunk(lines: slice, part: int) -> None:
                if add := adds[part]:
                    add(emitted[lines], out[lines])

            parallel_map(lambda chunk: add_chunk(*chunk), chunks)

        # The strips of one record and taper have no point in common, so threads can share them.
        for number, strips in enumerate(self._strips_for(margin)):
            for taper in range(len(self.records[number].tapers)):
                parallel_map(partial(add_strip, number, taper), strips, "Focusing")


def _runs(values: Iterable[float]) -> Iterator[tuple[float, slice]]:
    """Yield each run of equal neighbours: its value and its slice."""
    start = 0
    for value, run in groupby(values):
        count = len(list(run))
        yield value, slice(start, start + count)
        start += count


def _chunks(emitted: Floats) -> list[slice]:
    """Slice the lines for the threads, each slice within a half octave, the costliest first."""
    frequencies, chunks = emitted.mean(axis=1), []
    per_thread = min(max(emitted.size // _EMITTED_IN_A_CHUNK, _FEWEST_CHUNKS), _MOST_CHUNKS)
    share = frequencies.sum() / (1 + per_thread * (num_threads() - 1))
    for _, run in _runs(half_octave(frequencies).tolist()):
        count = min(max(1, round(frequencies[run].sum() / share)), run.stop - run.start)
        cuts = [run.start + (run.stop - run.start) * i // count for i in range(count + 1)]
        chunks += [slice(a, b) for a, b in pairwise(cuts)]
    return sorted(chunks, key=lambda chunk: -frequencies[chunk].sum())
