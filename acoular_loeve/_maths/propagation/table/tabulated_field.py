"""The field of a model that is known only through tables: on the rows, and between them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from acoular_loeve._base.typing import Bools, Complexes, Floats, Ints
from acoular_loeve._maths.numerics import chebyshev
from acoular_loeve._maths.propagation.field import CrossSection, Field, distances, free_q

#: Takes k₂, f and the indices of rows and of microphones, and returns Q from a table.
Lookup = Callable[[Complexes, Floats, Ints, Ints], Complexes]
#: Tells which positions of shape (2, n) are not in the air.
Covers = Callable[[Floats], Bools]

#: A point closer than this to a row or to the line of the rows, in metres, lies on it.
_SAME_POSITION = 1e-6
#: The nepers of evanescent decay on the shortest path beyond which Q is zero: e^(−20) is 2e-9.
_DECAY = 20.0
#: The numbers of nodes in a gap between two rows. The least that resolves the wave is taken: one
#: for each two radians across the gap, as any polynomial needs, and `_SPARE_NODES` to converge.
_GAP_NODES, _SPARE_NODES = np.array([9, 17, 33]), 4.5
#: A gap whose last Chebyshev coefficients exceed this fraction of Q is not smooth: it meets a body.
_ROUGH = 0.1
#: The step of k₂, in rad/m, of the differences that measure the detour. It resolves some 25 m.
_STEP = 0.04
#: The detour is a mean over about this many microphones, and over this many wavenumbers from this
#: fraction of the largest on. A few suffice, as it only sets steps and margins.
_DETOUR_MICS, _DETOUR_WAVENUMBERS, _DETOUR_LOWEST = 16, 12, 0.7
#: The factor that makes the measured detour of a full reflection 1.2 times the true one.
_DETOUR_SAFETY = 1.4


class TabulatedField(Field):
    """Q from the tables that `lookup_at` opens for positions of shape (2, n).

    If the rows lie on a line, a second table holds Chebyshev nodes in the gaps between them. It is
    computed when such a position is first asked for. Elsewhere, Q/Q_free is interpolated.
    """

    def __init__(
        self,
        section: CrossSection,
        dispersive: bool,
        lookup_at: Callable[[Floats], Lookup],
        covers: Covers | None,
    ) -> None:
        super().__init__(section)
        self.dispersive, self._lookup_at, self._covers = dispersive, lookup_at, covers
        self._on_rows = lookup_at(section.rows)
        self._in_gaps: dict[int, Lookup] = {}
        self._nearest = distances(section.rows, section.mics).min()
        self._blocked_rows = self._blocked(section.rows)

    def q(self, k2: Complexes, f: Floats, rows: Floats, mics: Ints | slice) -> Complexes:
        """See `Field.q`. It is zero for blocked rows."""
        k2 = np.asarray(k2, dtype=complex)
        f = np.broadcast_to(f, k2.shape)
        mics = np.arange(self.section.mics.shape[1])[mics]
        # Along a surface with an impedance, a wave can be slower than sound and need not decay.
        slack = 2 * np.pi * f / self.section.c if self.dispersive else 0.0
        alive = abs(k2.imag) < _DECAY / self._nearest + slack
        row, between = self._locate(rows)
        if alive.all() and not between.any():
            return self._on_rows(k2, f, row, mics)
        out = np.zeros((len(k2), len(row), len(mics)), dtype=np.complex64)
        out[alive] = self._on_rows(k2[alive], f[alive], row, mics)
        for i in np.flatnonzero(between):
            out[alive, i] = self._between(k2[alive], f[alive], rows[:, [i]], mics)
        return out

    def detour(self, rows: Floats, k2_max: float) -> Floats:
        """See `Field.detour`. It is measured in the table.

        A path that is longer by d makes χ = Q/Q_free oscillate in k₂, with χ″ ∝ d². The result is
        in proportion to (Σ|χ″|²/Σ|χ|²)^¼, and so is less for a weak reflection than for a full one.
        """
        row, index = np.unique(self._locate(rows)[0], return_inverse=True)
        mics = np.arange(
            0, self.section.mics.shape[1], 1 + self.section.mics.shape[1] // _DETOUR_MICS
        )
        step = min(_STEP, k2_max / 20)
        middles = np.linspace(_DETOUR_LOWEST * k2_max, k2_max - step, _DETOUR_WAVENUMBERS)
        k2 = np.add.outer(middles, [-step, 0, step])
        f = np.repeat(k2[:, 1], 3) * self.section.c / (2 * np.pi)
        excess = self._excess(k2.ravel() + 0j, f, row, mics).reshape(*k2.shape, len(row), -1)
        bend = (abs(np.diff(excess, 2, axis=1)[:, 0]) ** 2).sum(axis=(0, 2))
        power = (abs(excess[:, 1]) ** 2).sum(axis=(0, 2))
        return (_DETOUR_SAFETY / step * (bend / np.maximum(power, 1e-12)) ** 0.25)[index]

    def blocked(self, rows: Floats) -> Bools:
        """See `Field.blocked`."""
        row, between = self._locate(rows)
        return self._blocked(rows) if between.any() else self._blocked_rows[row]

    def _blocked(self, rows: Floats) -> Bools:
        return super().blocked(rows) if self._covers is None else self._covers(rows)

    def _locate(self, positions: Floats) -> tuple[Ints, Bools]:
        """Find the nearest row of each position (2, n), and whether the position is off it."""
        apart = distances(positions, self.section.rows)
        return apart.argmin(axis=1), apart.min(axis=1) > _SAME_POSITION

    def _excess(self, k2: Complexes, f: Floats, row: Ints, mics: Ints) -> Complexes:
        """Compute χ = Q/Q_free on some of the rows, shape (len(k2), rows, mics).

        `k2` is in rad/m, and `f` has the frequency in Hz of each. `row` and `mics` are indices.
        """
        free = free_q(k2, distances(self.section.rows[:, row], self.section.mics[:, mics]))
        return self._on_rows(k2, f, row, mics) / np.where(abs(free) > 1e-30, free, 1.0)

    def _between(self, k2: Complexes, f: Floats, position: Floats, mics: Ints) -> Complexes:
        """Interpolate Q to one position (2, 1) off the rows, shape (len(k2), mics).

        `k2` is in rad/m, and `f` has the frequency in Hz of each. Q is zero within a body.
        """
        out = np.zeros((len(k2), len(mics)), dtype=complex)
        if self._blocked(position)[0]:
            return out
        done = np.zeros(len(k2), dtype=bool)
        if (found := self._find_gap(position)) is not None:
            phase = abs(k2) * np.hypot(*np.diff(self._line)).max()
            counts = _GAP_NODES[_GAP_NODES[:-1].searchsorted(phase / 2 + _SPARE_NODES)]
            for count in np.unique(counts).tolist():
                part = counts == count
                out[part], done[part] = self._in_gap(k2[part], f[part], *found, count, mics)
        if not done.all():
            out[~done] = self._from_neighbours(k2[~done], f[~done], position, mics)
        return out

    @cached_property
    def _line(self) -> Floats:
        """The rows in their order along a line, or none if they do not lie on one."""
        rows = self.section.rows
        offsets = rows - rows[:, :1]
        along, across = np.linalg.eigh(offsets @ offsets.T)[1].T[::-1] @ offsets
        return rows[:, np.argsort(along) if np.ptp(across) < _SAME_POSITION else slice(0)]

    def _find_gap(self, position: Floats) -> tuple[int, float] | None:
        """Find the gap between rows that holds a position, and its place there from −1 to 1."""
        line, point = self._line[0] + 1j * self._line[1], complex(*position[:, 0])
        local = (point - line[:-1]) / np.diff(line)
        inside = (abs(local.imag * np.diff(line)) < _SAME_POSITION) & (abs(local.real - 0.5) <= 0.5)
        return (int(inside.argmax()), 2 * local.real[inside][0] - 1) if inside.any() else None

    def _in_gap(
        self, k2: Complexes, f: Floats, gap: int, x: float, count: int, mics: Ints
    ) -> tuple[Complexes, Bools]:
        """Interpolate Q between a gap's nodes, and tell at which k₂ it is smooth enough.

        `k2` is in rad/m and `f` in Hz. The place `x` runs from −1 to 1 across the `gap`, which has
        `count` Chebyshev nodes. Q has the shape (len(k2), mics).
        """
        if count not in self._in_gaps:
            steps = np.diff(self._line)[:, :, None] * (chebyshev.nodes(count)[:-1] + 1) / 2
            nodes = (self._line[:, :-1, None] + steps).reshape(2, -1)
            self._in_gaps[count] = self._lookup_at(np.hstack([nodes, self._line[:, -1:]]))
        q = self._in_gaps[count](k2, f, gap * (count - 1) + np.arange(count), mics)
        matrix = [*chebyshev.weights(np.array([x]), count), *chebyshev.to_coefficients(count)[-2:]]
        sums = np.array(matrix, dtype=np.complex64) @ q
        smooth = abs(sums[:, 1:]).max(axis=(1, 2)) <= _ROUGH * abs(q).max(axis=(1, 2))
        return sums[:, 0], smooth & (abs(q).max(axis=2).min(axis=1) > 0)

    def _from_neighbours(self, k2: Complexes, f: Floats, position: Floats, mics: Ints) -> Complexes:
        """Return Q_free times a mean of χ on the nearest rows, without those that are silent.

        `k2` is in rad/m, `f` in Hz, and `position` (2, 1) in m. The result has the shape (len(k2),
        mics).
        """
        apart = distances(position, self.section.rows)[0]
        row = np.argsort(apart)[: 2 if self._line.size else 4]
        excess = self._excess(k2, f, row, mics)
        weights = np.where(excess.any(axis=2), 1 / apart[row], 0.0)
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-30)
        free = free_q(k2, distances(position, self.section.mics[:, mics]))[:, 0]
        return free * np.einsum("kr,krn->kn", weights, excess)
