"""The expected value of the beamformer's sum for a unit source, which turns the sum into Pa².

By stationary phase, focusing on a source gives the Fourier transform of its signal under a window:

    y_k(f̃) = ∫ s(τ) b(τ) v_k(t(τ)) e^(−2πif̃τ) dτ,
    b = Σ_n b_n,    b_n = w(θ_n) |χ_n|² / R_n²,    χ = Q/Q_free

So a two-sided density of 1 gives E|y|² = ∫ b² v² dτ, with b² − Σ_n b_n² if the diagonal is removed.
The integral is a sum over cells of the pass, and counts only the cells that the record holds.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.threads import in_slices, parallel_map
from acoular_loeve._base.typing import Bools, Complexes, Floats, Ints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.scene import Scene, window
from acoular_loeve._maths.numerics.phasors import squared
from acoular_loeve._maths.propagation.field import DEEP_SHADOW
from acoular_loeve._maths.transfer.table import WavenumberNodes

from .normalisation_kernel import add_coverage

#: Cells in one pass. The window's ramp then spans more than ten at the default angle.
CELLS = 64
#: A point is recorded if the record holds this fraction of the most that it could hold of a pass.
#: With less, its level would be raised by over 17 dB, and with it the side lobes of other sources.
LEAST_COVERAGE = 0.02
#: Rows that are traced together, which bounds the arrays of the shape (cells, rows, mics).
_ROWS_AT_ONCE = 24
#: A cell takes about 4 ns, and so counts as this fraction of a plain value when work is shared.
_CELL_COST = 1 / 4


class SumPatch(NamedTuple):
    """Some lines and points whose raw sums are complete."""

    lines: slice
    points: Ints | slice
    #: The raw sum of a unit source, shape (lines or 1, points).
    gain: Floats


#: Is told of each patch, perhaps in another thread. No two patches overlap.
Done = Callable[[SumPatch], None]


class PassByGain:
    """The pass of each row, in `CELLS` cells of equal length."""

    def __init__(self, scene: Scene, records: Sequence[Record]) -> None:
        self.scene, self.records = scene, records
        first, last = (
            scene.x_source(scene.sin_max_angle).min(axis=1),
            scene.x_source(-scene.sin_max_angle).max(axis=1),
        )
        #: The seconds that a cell lasts, shape (rows,).
        self.cell_time = (last - first) / CELLS / scene.speed
        #: The seconds for which the farthest row is within the window.
        self.longest_pass = self.cell_time.max() * CELLS
        rows = len(first)
        #: x_ℓ + vτ at the middle of the cells, shape (rows, cells).
        self.x_source = np.linspace(first, last, 2 * CELLS + 1)[1::2].T
        #: x_ℓ + vt at the borders of the cells, shape (rows, cells + 1).
        self.borders = np.empty((rows, CELLS + 1))
        #: The mean angle and distance, and ∫ b² dτ and ∫ Σ b_n² dτ in free field; (rows, cells).
        self.sine, self.distance, self.total, self.diagonal = np.empty((4, rows, CELLS))
        starts = range(0, rows, _ROWS_AT_ONCE)
        parallel_map(self._trace, [slice(start, start + _ROWS_AT_ONCE) for start in starts])

    def _trace(self, rows: slice) -> None:
        """Trace the rays of some rows through the cells, and fill in the arrays (rows, cells)."""
        scene, x_source = self.scene, self.x_source[rows].T
        points = scene.at(x_source[0], scene.rows[:, rows])
        sine, distance, delay = points.ray(x_source[:, :, None], np.float32)
        gain = window(sine, scene.sin_max_angle) / distance**2
        coherent = np.mean([_coherent(gain, delay, r.bandwidth) for r in self.records], axis=0)
        self.total[rows] = (coherent * self.cell_time[rows]).T
        self.diagonal[rows] = (np.einsum("crn,crn->cr", gain, gain) * self.cell_time[rows]).T
        sine, distance, delay = (
            np.einsum("crn->rc", values) / len(scene.mic_x) for values in (sine, distance, delay)
        )
        self.sine[rows] = np.clip(sine, -scene.sin_max_angle, scene.sin_max_angle)
        self.distance[rows] = distance
        middle = x_source.T + scene.speed * delay
        before, after = (2 * middle[:, [0, -1]] - middle[:, [1, -2]]).T
        outer = np.column_stack([before, middle, after])
        self.borders[rows] = (outer[:, 1:] + outer[:, :-1]) / 2

    def recorded(
        self,
        gains: Floats,
        rows: Ints,
        points: Ints,
        borders: Floats | None = None,
        fourth_power: bool = False,
    ) -> Floats:
        """Compute Σ_records Σ_cells v² `gains`, from (rows, cells, n) to the shape (points, n).

        The cells' `borders` (rows, cells + 1) are by default this object's. With `fourth_power`,
        v⁴ takes the place of v².
        """
        scene = self.scene
        borders = self.borders[rows] if borders is None else borders
        local = np.zeros(scene.rows.shape[1], dtype=int)
        local[rows] = np.arange(len(rows))
        row, gains = local[scene.row[points]], np.ascontiguousarray(gains, dtype=np.float32)
        out = np.zeros((len(points), gains.shape[2]), dtype=np.float32)

        def add(part: slice) -> None:
            for record in self.records:
                rate = record.sample_freq
                edges = borders * rate / scene.speed
                shift = -(scene.x[points[part]] / scene.speed + record.start) * rate
                energy = record.running_energy
                add_coverage(energy, edges, gains, shift, row[part], fourth_power, out[part])

        in_slices(add, len(points), _CELL_COST * len(points) * CELLS)
        return out

    @cached_property
    def _in_free_field(self) -> Floats:
        """E|y|² with the diagonal and without it, shape (points, 2)."""
        gains = np.stack([self.total, self.total - self.diagonal], axis=2)
        return self.recorded(gains, np.arange(len(gains)), np.arange(len(self.scene.x)))

    def in_free_field(self, r_diag: bool) -> Floats:
        """Return E|y|² of a unit source without ground, bodies or absorption; (points,)."""
        with_diagonal, without = self._in_free_field.T
        return without if r_diag else with_diagonal

    @cached_property
    def is_recorded(self) -> Bools:
        """Which points pass the array during a record."""
        peak = self.total.max(axis=1) / self.cell_time
        durations = np.array([[record.duration] for record in self.records])
        most = np.minimum(self.total.sum(axis=1) / durations, peak).sum(axis=0)
        return self.in_free_field(r_diag=False) > LEAST_COVERAGE * most[self.scene.row]

    @cached_property
    def duration(self) -> Floats:
        """The seconds of signal that a level rests on, (∫ b² v²)² / ∫ b⁴ v⁴; shape (points,)."""
        rows, points = np.arange(len(self.total)), np.arange(len(self.scene.x))
        unit = self.total.max()  # which keeps the fourth powers within single precision
        gains = (self.total / unit) ** 2 / self.cell_time[:, None]
        fourth = self.recorded(gains[:, :, None], rows, points, fourth_power=True)[:, 0]
        fourth = np.maximum(fourth, 1e-300, dtype=float)
        duration = (self.in_free_field(r_diag=False) / unit) ** 2 / fourth
        return np.minimum(duration, sum(record.duration for record in self.records))

    def through_the_air(self, emitted: Floats, r_diag: bool) -> Floats:
        """Compute E|y|² with the air's absorption alone, shape (points, frequencies or 1)."""
        if self.scene.absorption is None:
            return self.in_free_field(r_diag)[:, None]
        rows, points = np.arange(len(self.total)), np.arange(len(self.scene.x))
        gains = (self.total - r_diag * self.diagonal)[:, :, None] * self._kept(rows, emitted)
        return self.recorded(gains, rows, points)

    def expected(
        self,
        nodes: WavenumberNodes,
        table: Complexes,
        rows: Ints,
        points: Ints,
        emitted: Floats,
        r_diag: bool,
    ) -> tuple[Floats, Bools]:
        """Compute E|y|² in any field at the `points` of some `rows`; (points, frequencies).

        `table` (nodes, rows, mics) holds their Q at the `nodes`, and `emitted` is f̃ in Hz.

        Also returns which rows lie in deep shadow, shape (rows, frequencies).
        """
        scene, sine = self.scene, self.sine[rows][:, :, None]
        k2 = scene.cross_wavenumber(sine) * (2 * np.pi / scene.c * emitted)
        cosine = np.sqrt(1 - sine**2)
        q_squared, free = squared(table), 1 / scene.distance[rows]
        # The table holds |Q|² k₂/2π, which is 1/r in free field. So this is the mean of |χ|².
        excess = nodes.lookup(q_squared.sum(axis=2) / free.sum(axis=1), k2, cosine)
        gains = self.total[rows][:, :, None] * excess**2
        shadow = gains.sum(axis=1) < DEEP_SHADOW**2 * self.total[rows].sum(axis=1)[:, None]
        if r_diag:
            squares = np.einsum("krn,krn->kr", q_squared, q_squared) / (free**2).sum(axis=1)
            gains -= self.diagonal[rows][:, :, None] * nodes.lookup(squares, k2, cosine)
        gains *= self._kept(rows, emitted) / nodes.stretch(scene, table, rows)[:, None, None]
        return self.recorded(np.where(shadow[:, None, :], 0.0, gains), rows, points), shadow

    def _kept(self, rows: Ints, emitted: Floats) -> Floats | float:
        """Return the fraction e^(−2αR) of the power that arrives; (rows, cells, frequencies)."""
        if self.scene.absorption is None:
            return 1.0
        alpha = self.scene.absorption(emitted * self.scene.doppler(self.sine[rows][:, :, None]))
        return np.exp(-2 * alpha * self.distance[rows][:, :, None])


def _coherent(gain: Floats, delay: Floats, bandwidth: float) -> Floats:
    """Compute b² from the `gain` b_n (..., mics), less what Slepian tapers lose by a `delay` in s.

    Their mean spectrum is flat within the `bandwidth` ±W_f in Hz, so b² becomes the mean of |Σ_n
    b_n e^(2πiνt_n)|² there.
    """
    if not bandwidth:
        return np.einsum("...n->...", gain) ** 2
    # Two shifts for each turn of phase across the array, and four in any case.
    count = 4 + int(2 * bandwidth * np.ptp(delay, axis=-1).max())
    shifts = (np.arange(count) + 0.5) / count * bandwidth
    sums = [(gain * np.exp(2j * np.pi * shift * delay)).sum(axis=-1) for shift in shifts]
    return np.mean(np.abs(sums) ** 2, axis=0)
