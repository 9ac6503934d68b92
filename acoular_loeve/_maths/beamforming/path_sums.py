"""The beamformer's sum on any path.

For a source with the places ξ(τ), the sum of `focusing` is the spectrum of a beam that follows it:

    y_k(f̃) = ∫ v_k w D^(−e) x(τ) e^(−2πif̃τ) dτ
    x(τ) = Σ_n ∫ conj G_n(ξ(τ), f) z_n(f) e^(2πifτ) df

G is the field of a source at rest, and D the Doppler factor. The travel time to the array's centre
changes fast, but is one delay for all microphones. The rest, h_n = G_n e^(ikR), changes slowly. So
the microphones are summed in short frames, each for the place at its centre. The frames are faded
into each other, and their sum is resampled at equal steps of τ.

The same frames give the gain ∫ (v w Σ_n |h_n|²)² dτ and the diagonal Σ_n |y_n|². The diagonal thus
has their resolution in frequency, which is coarser than that of y. On a straight track,
`straight_beams` shares the sums over the microphones among the points of a row.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial
from typing import Self

import numpy as np

from acoular_loeve._base.threads import in_slices, parallel_map
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.path import OVERRUN, PathScene
from acoular_loeve._maths.model.scene import FLAT_PART, window
from acoular_loeve._maths.numerics.simd import WIDTH, padded
from acoular_loeve._maths.numerics.simd_fft import next_size, output_order, twiddles
from acoular_loeve._maths.propagation.field import DEEP_SHADOW
from acoular_loeve._maths.transfer.echo_kernel import Echoes
from acoular_loeve._maths.transfer.echoes import Lags, echoes_of, lags, mic_blocks

from .interpolation import sinc_taps
from .normalisation import CELLS, LEAST_COVERAGE, Done, SumPatch
from .path_frames import OVERSAMPLING, Framer, pieces
from .path_kernel import Frames, Listener, follow
from .path_lines_kernel import Lines
from .straight_beams import StraightBeams

#: The rms change of h's phase from frame to frame, in radians. At the top of an octave and at
#: broadside it costs a sixth of its square, which is 0.09 dB; in the mean it costs 0.03 dB.
_PHASE_STEP = 0.35
#: The most by which the phase at the centre may stray from a straight line between two frames.
_PHASE_SAG = 0.03
#: A pass has at least this many frames, which are at most this many seconds apart.
_LEAST_FRAMES, _LONGEST_HOP = 16, 0.032
#: The upper edge in Hz of the lowest octave, which reaches down to 0 Hz.
_LOWEST_EDGE = 125 * 2**0.5


def listener_of(scene: PathScene) -> Listener:
    """Lay out a scene's microphones and its window on the angle for the kernels."""
    return Listener(
        centre=tuple(scene.centre[0].tolist()),
        mics=mic_blocks(scene),
        present=padded(np.ones(len(scene.mic_x), dtype=np.float32)).reshape(-1, WIDTH),
        exponent=float(scene.exponent),
        sin_flat_angle=FLAT_PART * scene.beam_angles[1],
        sin_max_angle=scene.beam_angles[1],
        overrun=OVERRUN,
        sin_middle=scene.beam_angles[0],
    )


def arrival_times(scene: PathScene) -> Floats:
    """Return the times in s between which each point's pass is heard, shape (points, 2)."""
    return scene.window_times.T + scene.to_centre(scene.window_times.T).delay


class PathGain:
    """How much of each point's pass the records hold, as `PassByGain` says for uniform motion."""

    def __init__(self, scene: PathScene, records: Sequence[Record]) -> None:
        self.scene = scene
        (first, last), (middle, half_width) = scene.window_times, scene.beam_angles
        # With b = w r²/R²: Σ ∫ b² v² dτ and Σ ∫ b⁴ v⁴ dτ over the records.
        sums = np.zeros((2, len(scene.x)))

        def add(part: slice) -> None:
            borders = np.linspace(first[part], last[part], CELLS + 1, axis=1)
            ray = scene.to_centre(borders, part)
            gain = window(ray.sine - middle, half_width) * (1 - ray.sine**2)
            gain, seconds = (gain[:, 1:] ** 2 + gain[:, :-1] ** 2) / 2, np.diff(borders)
            for record in records:
                at = (borders + ray.delay - record.start) * record.sample_freq
                running = np.interp(at, np.arange(len(record.samples) + 1), record.running_energy)
                cells = gain * np.diff(running) / record.sample_freq
                sums[0, part] += cells.sum(axis=1)
                sums[1, part] += (cells**2 / np.maximum(seconds, 1e-300)).sum(axis=1)

        in_slices(add, len(scene.x), len(scene.x) * CELLS)
        total = sum(record.duration for record in records)
        #: For each point, the seconds of signal that a level rests on.
        self.duration: Floats = np.minimum(sums[0] ** 2 / np.maximum(sums[1], 1e-300), total)
        #: About E|y|² without ground, bodies or absorption.
        self.in_free_field: Floats = sums[0] * (len(scene.mic_x) / scene.nearest**2) ** 2
        # A point is measured against a whole pass at the greatest speed, and against the nearest
        # of its row. One that the vehicle has yet to bring near would otherwise count as passing.
        angle = np.ptp(np.arcsin(np.clip([middle - half_width, middle + half_width], -1, 1))) / 2
        whole = angle * (1 - middle**2) * scene.nearest / max(scene.speed, 1e-9)
        most = sum(np.minimum(whole / record.duration, 1) for record in records)
        least = np.full(scene.rows.shape[1], np.inf)
        np.minimum.at(least, scene.row, scene.nearest)
        #: Which points pass the array during a record.
        self.is_recorded: Bools = (
            sums[0] * (least[scene.row] / scene.nearest) ** 4 > LEAST_COVERAGE * most
        )


class PathSums:
    """The raw sums of one scene and its records."""

    #: The sums are scaled as if y were sampled once in a line.
    samples_per_line = 1

    def __init__(self, scene: PathScene, records: Sequence[Record], line_spacing: float) -> None:
        self.scene, self.records, self.line_spacing = scene, records, line_spacing
        self.pass_gain = PathGain(scene, records)
        self.arrivals = arrival_times(scene)
        self._heard = np.flatnonzero(self.pass_gain.is_recorded)
        self.listener = listener_of(scene)
        self._beams: StraightBeams | None = None
        if scene.has_broadside and len(self._heard) and not scene.is_gated:
            beams = StraightBeams(scene, self.listener, self._heard)
            self._beams = beams if beams.pays else None
        self._lags: dict[float, Lags] = {}

    def with_records(self, records: Sequence[Record]) -> Self:
        """See `Focuser.with_records`."""
        other = copy(self)
        other.records = records
        return other

    def add(self, lines: Ints, r_diag: bool, sums: Floats, shadow: Bools, done: Done) -> None:
        """Fill `sums` (lines, 1 or 2, points) and `shadow` (lines, rows), as one patch."""
        scene, spacing = self.scene, self.line_spacing
        # The hop depends on a line's octave alone, but the frames hold only the band that the
        # requested lines need. So a line's map of noise changes with the other lines of a request:
        # typically by 1 % of the peak on a straight track, and by 3 % on a bend.
        octave = np.ceil(np.log2(np.maximum(lines * spacing / _LOWEST_EDGE, 1)))
        runs = [slice(*octave.searchsorted([i, i + 1])) for i in np.unique(octave)]
        tops = _LOWEST_EDGE * 2 ** np.unique(octave) * scene.doppler_range[1]
        gains = np.zeros_like(sums[:, 0])
        for piece in self._pieces(tops[0]):
            framer = Framer(piece, self._margin(tops[0]))
            times = self.arrivals[self._heard].clip(piece.start, piece.start + piece.duration)
            longest = np.ptp(times, axis=1).max()
            for run, top in zip(runs, tops, strict=True):
                band = (lines[run][[0, -1]] + [-0.5, 0.5]) * spacing * scene.doppler_range
                frames = framer.frames(
                    tuple(band), self._hop(top), self._lag(top), scene.absorption
                )
                way = self._lines(frames, lines[run], longest, r_diag, sums[run], gains[run])
                add = self._follow_each if self._beams is None else self._beams.add
                add(frames, way, self._spans(frames))
        if not scene.field.is_free:
            free = np.bincount(scene.row, self.pass_gain.in_free_field * self.pass_gain.is_recorded)
            heard = np.array([np.bincount(scene.row, gain) for gain in gains])
            shadow[:] = (heard < DEEP_SHADOW**2 * free) | scene.field.blocked(scene.rows)
            gains[shadow[:, scene.row]] = 0
        done(SumPatch(slice(None), slice(None), gains))

    def _pieces(self, lowest: float) -> Iterator[Record]:
        if len(self._heard):
            arrivals, margin = self.arrivals[self._heard], self._margin(lowest)
            for record in self.records:
                yield from pieces(
                    record, arrivals.min() - margin, arrivals.max() + margin, self.line_spacing
                )

    def _lag(self, top: float) -> Lags:
        if top not in self._lags:
            own = lags(self.scene, top)
            self._lags[top] = own if self._beams is None else self._beams.widened(own)
        return self._lags[top]

    def _margin(self, top: float) -> float:
        """Return a time in s that no frame of a band up to `top` Hz outlasts."""
        return 4 * _LONGEST_HOP + 2 * (self._lag(top).latest - self._lag(top).earliest)

    def _hop(self, top: float) -> float:
        """Choose the seconds between the frames of a band up to `top` Hz."""
        scene, omega, speed = self.scene, 2 * np.pi * top, max(self.scene.speed, 1e-9)
        turning = speed / scene.nearest[self._heard].min()
        hop = min(
            2 * np.tan(np.arcsin(scene.beam_angles[1])) / turning / _LEAST_FRAMES, _LONGEST_HOP
        )
        if self._beams is not None:
            return hop
        sagging = np.sqrt(8 * _PHASE_SAG * scene.c / (omega * turning * speed))
        return min(hop, sagging, _PHASE_STEP / (omega * max(self._lag(top).drift, 1e-12)))

    def _spans(self, frames: Frames) -> Ints:
        """Return each point's first frame and the one after its last, shape (points, 2)."""
        at = (self.arrivals - frames.start) * frames.rate / frames.hop + [0, 2]
        return np.clip(at, 0, len(frames.spectra)).astype(int)

    def _follow_each(self, frames: Frames, lines: Lines, spans: Ints) -> None:
        """Add to the sums of `lines`, with a beam for each point."""
        scene, heard = self.scene, self._heard[np.ptp(spans[self._heard], axis=1) > 0]
        heard = heard[np.argsort(spans[heard].sum(axis=1), kind="stable")]
        frequencies = frames.first + frames.step * np.arange(frames.spectra.shape[1])
        places = np.column_stack([scene.positions, scene.nearest])

        def add_batch(echoes: Echoes, points: Ints) -> None:
            span = int(spans[points, 0].min()), int(spans[points, 1].max())
            lanes = np.append(points, np.full(WIDTH - len(points), -1))
            follow(scene.motion, self.listener, echoes, frames, lines, lanes, places[points], span)

        def add_group(points: Ints) -> None:
            echoes = echoes_of(scene, scene.row[points[0]], frequencies, scene.sin_max_angle)
            batches = np.split(points, range(WIDTH, len(points), WIDTH))
            parallel_map(partial(add_batch, echoes), batches, "Focusing" * scene.has_rays)

        rows = scene.row[heard] * (not scene.has_rays)
        parallel_map(add_group, [heard[rows == row] for row in np.unique(rows)])

    def _lines(
        self, frames: Frames, lines: Ints, seconds: float, r_diag: bool, sums: Floats, gains: Floats
    ) -> Lines:
        """Plan the resampling and the FFT that take a beam from the `frames` to some `lines`.

        The beam lasts up to some `seconds`. The kernels add to `sums` (lines, 1 or 2, points) and
        `gains` (lines, points), without the diagonal if `r_diag`.
        """
        spacing, (least, most) = self.line_spacing, self.scene.doppler_range
        count = max(1, int(np.ceil(seconds * most * spacing)))
        step, first = spacing / count, (lines[0] - 0.5 + 0.5 / count) * spacing
        # Nothing else that the frames hold is aliased into the lines.
        bottom, top = frames.first, frames.first + frames.step * frames.spectra.shape[1]
        rate = max(top / least - first, (lines[-1] + 0.5) * spacing - min(bottom / most, bottom))
        size, above = next_size(rate / step), lines - lines[0]
        return Lines(
            first=first,
            interval=1 / (size * step),
            roots=twiddles(size),
            order=output_order(size)[above[:, None] * count + np.arange(count)].astype(np.uint32),
            taps=sinc_taps(WIDTH, OVERSAMPLING),
            lowest=(lines[0] - 0.5) * spacing,
            edges=np.column_stack([above, above + 1]) * spacing / frames.step,
            r_diag=bool(r_diag),
            sums=sums,
            gains=gains,
        )
