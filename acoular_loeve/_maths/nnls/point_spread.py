"""The beamformer's point spread function in one band.

By stationary phase, the sum over frequency pairs becomes an integral over the time of reception.
With the sound a_nℓ(t, f̃) that a tone at ℓ gives at microphone n,

    P(ℓ, ℓ′) ∝ ∫ v²(t) |Σ_n w(θ_n) conj a_nℓ(t, f̃) a_nℓ′(t, ρ f̃)|² S_ℓ′(ρ f̃) dt,

where ρ(t) is the ratio of the two points' Doppler factors: side lobes come from shifted parts of
the source's spectrum. The integral is a sum over cells of the pass of ℓ and the two halves of the
band. In each the response depends on the two rows and on x_ℓ′ − x_ℓ alone, so one table serves
every source in a row. The record's ends and the source's spectrum enter as weights of the cells.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.beamforming.uniform_sums import UniformSums
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.scene import FLAT_PART, Scene
from acoular_loeve._maths.numerics.simd import WIDTH, padded, to_lanes
from acoular_loeve._maths.propagation.field import free_q
from acoular_loeve._maths.transfer.table import WavenumberNodes

from .point_spread_kernel import RATIO_STEP, Echo, Glances, aim, assemble, respond

#: The cells into which a pass is divided.
_CELLS = 16
#: The rows whose Q is held at once.
_ROWS = 64
#: Side lobes are followed for this many apertures along the track, to either side.
REACH = 1.25
#: Bytes for the tables that are kept.
_KEPT_BYTES = 2**26
#: k/k₂ at 25°, half the default angle. It sets the frequency at which an impedance is taken.
_TYPICAL_SECANT = 1.1


class Column(NamedTuple):
    """The map of one source, on the points within its reach."""

    points: slice
    values: Floats


class PsfQuadrature:
    """What the bands share: the points in the order of x, and how much of each cell is recorded."""

    def __init__(self, sums: UniformSums) -> None:
        scene, records = sums.scene, sums.records
        self.scene, self.layout = scene, sums.layout
        #: The indices of the scene's points in the order of x, which all other arrays here follow.
        self.order = np.argsort(scene.x, kind="stable")
        self.x, self.row = scene.x[self.order], scene.row[self.order]

        opens = scene.arrival(scene.sin_max_angle).min(1)
        closes = scene.arrival(-scene.sin_max_angle).max(1)
        self.aperture = float((closes - opens).max())
        self.reach = min(REACH * self.aperture, self.x[-1] - self.x[0])
        first = self.x[0] + scene.speed * min(r.start for r in records)
        last = self.x[-1] + scene.speed * max(r.start + r.duration for r in records)
        opens = np.maximum(opens, first)
        closes = np.maximum(np.minimum(closes, last), opens + 1e-3)
        #: x_ℓ + vt at the borders of the cells, shape (rows, cells + 1).
        self.borders = np.linspace(opens, closes, _CELLS + 1).T.copy()
        lengths = (closes - opens)[:, None, None] * np.eye(_CELLS)
        rows = np.arange(len(opens))
        #: ∫ v² dx over each cell, shape (points, cells).
        self.coverage = sums.pass_gain.recorded(lengths, rows, self.order, self.borders)
        # More glances where a point sees only a few cells, and where Q oscillates.
        brief = scene.speed * max(r.duration for r in records) < (closes - opens).max() / 2
        self.glances = 2 * _CELLS * (2 if brief else 1) * (1 if scene.field.is_free else 2)

    def within_reach(self, point: int) -> slice:
        """The points that a source's side lobes are followed to."""
        ends = self.x[point] + np.array([-1, 1]) * (self.reach + 1e-6)
        return slice(*self.x.searchsorted(ends).tolist())


class Spread(ABC):
    """The columns of P for the band from `low` to `high`, each scaled to 1 at its source.

    They fit the beamformer's map times `scale`, in which every point's steering has the same norm.
    """

    def __init__(self, scene: MovingPoints, low: float, high: float) -> None:
        #: The ratios ρ at which `column` wants a source's spectrum.
        self.ratios = np.arange(int(scene.doppler_span / RATIO_STEP) + 2) * RATIO_STEP
        #: The band's edges and its middle in Hz.
        self.edges = np.linspace(low, high, 3)

    @abstractmethod
    def column(self, point: int, shares: Floats) -> Column:
        """The map of a source with `shares` (2, ratios) of its power in the shifted half bands."""

    def _normalise(self, own: Floats, ref_distances: Floats) -> None:
        """Set the scales from each point's response to a source in focus."""
        norm = np.sqrt(np.maximum(own, 0))
        self._inverse = np.divide(1, norm, out=np.zeros_like(norm), where=norm > 0)
        #: For each point, the factor from Pa² to the unit of the columns.
        self.scale = norm * ref_distances**2


class PointSpread(Spread):
    """P for straight, uniform motion."""

    def __init__(self, cells: PsfQuadrature, low: float, high: float, r_diag: bool) -> None:
        scene = cells.scene
        super().__init__(scene, low, high)
        self.cells, self._diagonal = cells, float(r_diag)
        self._nodes = WavenumberNodes.covering(scene, low, high, low)
        self._tables: dict[int, tuple[Floats, Ints]] = {}
        self._stretch = _stretch(scene, self._nodes)
        self._glances = _glances(cells, low, high)
        rows = range(0, scene.rows.shape[1], _ROWS)
        own = np.concatenate([self._aim(slice(row, row + _ROWS)) for row in rows])
        own /= self._stretch[:, None]
        recorded = (cells.coverage * own[cells.row]).sum(axis=1)
        self._normalise(recorded, scene.ref_distance[cells.row])
        self._coverage = (2 * cells.coverage * self._inverse[:, None]).astype(np.float32)

    def column(self, point: int, shares: Floats) -> Column:
        """See `Spread.column`."""
        cells, layout = self.cells, self.cells.layout
        near, row = cells.within_reach(point), int(cells.row[point])
        rows, ahead = cells.row[near], cells.x[point] - cells.x[near]
        steps = int(cells.reach / layout.step) + 2 if layout.step else 0
        if steps and len(layout.row_start) * steps < 4 * len(ahead):
            # The offset of each row from the lattice of the source's.
            phase = (layout.row_start[row] - layout.row_start) % layout.step
            entries = np.rint((ahead - phase[rows]) / layout.step).astype(int)
            entries += steps + rows * (2 * steps + 1)
            responses, ratios = self._table(row, phase, steps)
        else:
            entries = np.arange(len(rows))
            responses, ratios = self._respond(row, rows, ahead)
        shares = (shares * self._inverse[point]).astype(np.float32)
        return Column(near, assemble(responses, ratios, entries, self._coverage[near], shares))

    def _aim(self, rows: slice) -> Floats:
        """Fill in the weights of some rows. Returns their own response in each cell."""
        scene, at = self.cells.scene, self._glances
        at = at._replace(
            x_source=at.x_source[rows], doppler=at.doppler[rows], weights=at.weights[rows]
        )
        own = np.zeros((*at.x_source.shape, 2))
        edges = np.array([FLAT_PART, 1.0]) * scene.sin_max_angle
        aim(
            scene.mach_numbers, edges, scene.offsets[rows], _echo(scene, self._nodes, rows), at, own
        )
        return (own @ [1.0, -self._diagonal]).reshape(len(own), _CELLS, -1).sum(axis=2)

    def _table(self, row: int, phase: Floats, steps: int) -> tuple[Floats, Ints]:
        """The responses of all rows to a source in one, up to `steps` ahead and behind."""
        if row not in self._tables:
            ahead = phase[:, None] + self.cells.layout.step * np.arange(-steps, steps + 1)
            # A cell has two responses and a ratio, of four bytes each.
            if 12 * _CELLS * ahead.size * len(self._tables) > _KEPT_BYTES:
                self._tables.clear()
            rows = np.repeat(np.arange(len(ahead)), ahead.shape[1])
            self._tables[row] = self._respond(row, rows, ahead.ravel())
        return self._tables[row]

    def _respond(self, row: int, rows: Ints, ahead: Floats) -> tuple[Floats, Ints]:
        scene = self.cells.scene
        stretch = np.sqrt(self._stretch[row] * self._stretch[rows])
        ahead = ahead / stretch
        out = np.empty((len(rows), 2 * _CELLS), dtype=np.float32)
        ratios = np.empty((len(rows), _CELLS), dtype=np.uint32)
        source = (
            padded(scene.offsets[row], "edge").astype(np.float32, order="C"),
            scene.offsets[row].mean(axis=1),
            _echo(scene, self._nodes, slice(row, row + 1)),
        )
        model = scene.mach_numbers, float(scene.exponent), self._diagonal, self._glances, *source
        in_slices(
            lambda i: respond(*model, rows[i], ahead[i], out[i], ratios[i]),
            len(rows),
            len(rows) * self.cells.glances * len(scene.mic_x) / WIDTH,
        )
        out /= stretch[:, None]
        return out, np.minimum(ratios, len(self.ratios) - 1)


def _glances(cells: PsfQuadrature, low: float, high: float) -> Glances:
    """Samples of time and frequency, on a golden-ratio lattice in each half of the band."""
    scene, count = cells.scene, cells.glances // 2
    middles = (np.arange(count) + 0.5) / count
    spread = middles[np.argsort(np.argsort(middles * count * 0.618 % 1))]
    moments = np.tile(middles.reshape(_CELLS, 1, -1), (1, 2, 1)).ravel()
    emitted = (
        low + (high - low) / 2 * (spread.reshape(_CELLS, 1, -1) + np.arange(2)[:, None]).ravel()
    )
    shape = (len(cells.borders), 2 * count)
    return Glances(
        x_source=cells.borders[:, :1] + np.ptp(cells.borders, axis=1)[:, None] * moments,
        doppler=np.empty(shape),
        emitted=emitted,
        absorption=scene.absorption(emitted) if scene.absorption else np.zeros(2 * count),
        weights=np.zeros((*shape, -(-len(scene.mic_x) // WIDTH), 2, WIDTH), np.float32),
    )


def _stretch(scene: Scene, nodes: WavenumberNodes) -> Floats:
    """For each row, how much longer its paths are than the direct one."""
    rows = np.arange(scene.rows.shape[1])
    if scene.field.is_free:
        return np.ones(len(rows))
    parts = np.array_split(rows, len(rows) // _ROWS + 1)
    return np.concatenate([nodes.stretch(scene, nodes.table(scene, part), part) for part in parts])


def _echo(scene: Scene, nodes: WavenumberNodes, rows: slice) -> Echo:
    """What the surroundings add to the direct sound of some rows."""
    k2, distance = nodes.k2, scene.distance[rows]
    if scene.field.is_free:
        return Echo(np.zeros((len(distance), 0, 1, 2, WIDTH), dtype=np.float32), 0.0, 1.0)
    f = k2 * _TYPICAL_SECANT * scene.c / (2 * np.pi)
    ratio = scene.field.q(k2 + 0j, f, scene.rows[:, rows], slice(None)) / free_q(k2 + 0j, distance)
    ratio *= np.exp(1j * np.outer(k2, nodes.carrier[rows] - distance.mean(axis=1)))[:, :, None]
    lanes = padded(ratio.swapaxes(0, 1)).reshape(len(distance), len(k2), -1, WIDTH)
    return Echo(to_lanes(lanes), k2[0] / (2 * np.pi), (k2[1] - k2[0]) / (2 * np.pi))
