"""Q as a table over k₂, which is how every propagation model enters the kernels.

The table holds conj(Q) √(k₂/2π) e^(−i k₂ r̄), where r̄ is a mean path of the row. Without that
carrier, Q varies so slowly that linear interpolation between a few hundred nodes is enough. Where Q
also depends on the frequency, the table has one part for each of three ranges of the angle.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats, Ints
from acoular_loeve._maths.model.scene import FLAT_PART, Scene
from acoular_loeve._maths.numerics.simd import WIDTH, empty_lanes, padded

from .far_field_kernel import LEAST_ARGUMENT, fill_far_field
from .wavenumbers_kernel import END_GAP, SteeringParameters

Values = TypeVar("Values", Floats, Complexes)

#: The largest change of phase between two nodes, of the direct sound and of any other path. Linear
#: interpolation is off by at most an eighth of its square, which is 0.3 % and 1.5 %.
_DIRECT_STEP, _DETOUR_STEP = 0.15, 0.35
#: At least this many steps lie below the least k₂ that matters, since Q is singular at zero.
_STEPS_FROM_ZERO = 4
#: k/k₂ in each range of angles of a dispersive field, and the cosines at which the ranges change.
#: Up to 50° from broadside, an impedance is then taken within 14 % of the right frequency.
_SECANTS, _RANGE_COSINES = (1.03, 1.15, 1.35), np.array([0.92, 0.81])


@dataclass(frozen=True)
class WavenumberNodes:
    """The wavenumbers of a table, and the carriers of its rows."""

    #: k₂ in rad/m, equally spaced.
    k2: Floats
    #: The carrier's path r̄ in metres, for each row of the scene.
    carrier: Floats
    ranges: int

    @classmethod
    def covering(cls, scene: Scene, low: float, high: float, floor: float) -> "WavenumberNodes":
        """Choose the k₂ at which Q is tabulated, for emitted frequencies from `low` to `high` Hz.

        Their step is fine enough for the scene's paths, and for frequencies down to `floor` Hz.
        """
        sines = np.linspace(-1, 1, 101) * scene.sin_max_angle
        k2_per_hz = 2 * np.pi / scene.c * scene.cross_wavenumber(sines)
        least, most = low * k2_per_hz.min(), 1.001 * high * k2_per_hz.max()
        near, far = scene.distance.min(axis=1), scene.distance.max(axis=1)
        detour = scene.field.detour(scene.rows, most)
        # The carrier lies half-way between the paths, so each differs from it by half their range.
        step = min(
            2 * _DIRECT_STEP / max((far - near).max(), 1e-3),
            2 * _DETOUR_STEP / max((far + detour - near).max(), 1e-3),
            floor * k2_per_hz.min() / _STEPS_FROM_ZERO,
        )
        k2 = step * np.arange(max(1, int(least / step)), int(most / step) + 3)
        carrier = (near + far + detour) / 2
        return cls(k2, carrier, len(_SECANTS) if scene.field.dispersive else 1)

    def parameters(
        self, scene: Scene, exponent: float, flat: float | None = None
    ) -> SteeringParameters:
        """Collect what a kernel needs for these nodes and the weight w(θ) (f/f̃)^`exponent`.

        The window w is flat up to the sine `flat`, by default as far as the beamformer's.
        """
        return SteeringParameters(
            speed=scene.speed,
            c=scene.c,
            wind=scene.wind,
            beta=scene.beta,
            weight_exponent=float(exponent),
            sin_flat_angle=FLAT_PART * scene.sin_max_angle if flat is None else flat,
            sin_max_angle=scene.sin_max_angle,
            k2_first=self.k2[0] / (2 * np.pi),
            k2_step=(self.k2[1] - self.k2[0]) / (2 * np.pi),
            num_nodes=len(self.k2),
            range_cosines=_RANGE_COSINES[: self.ranges - 1],
        )

    def table(self, scene: Scene, rows: Ints) -> Complexes:
        """Tabulate Q for some of the scene's rows, shape (ranges · nodes, rows, mics)."""
        out = np.empty((self.ranges, len(self.k2), len(rows), len(scene.mic_x)), np.complex64)
        k2 = self.k2
        scale = np.exp(1j * np.outer(k2, self.carrier[rows])) * np.sqrt(k2 / (2 * np.pi))[:, None]
        for in_range, secant in zip(out, _SECANTS, strict=False):
            f = k2 * secant * scene.c / (2 * np.pi)
            in_range[:] = scene.field.q(k2 + 0j, f, scene.rows[:, rows], slice(None))
            in_range *= scale.astype(np.complex64)[:, :, None]
            np.conj(in_range, out=in_range)
        return out.reshape(-1, *out.shape[2:])

    def in_lanes(self, table: Complexes, num_blocks: int) -> Floats:
        """Lay out a table as complex lanes of rows, shape (blocks, nodes, mics, 2, WIDTH).

        The microphones are filled up to an even number with zeros. Further nodes are left unset.
        """
        mics = table.shape[2]
        out = empty_lanes(num_blocks, self.ranges * len(self.k2), mics + mics % 2)
        out[:, :, mics:] = 0
        for i, lanes in enumerate(out[:, : len(table), :mics] if len(table) else ()):
            block = padded(table[:, i * WIDTH : (i + 1) * WIDTH].swapaxes(1, 2), "edge")
            lanes[:, :, 0], lanes[:, :, 1] = block.real, block.imag
        return out

    def free_field_in_lanes(self, scene: Scene, blocks: Ints) -> Floats:
        """Tabulate the free field for `blocks` (blocks, WIDTH) of rows, as `in_lanes` would."""
        near = int(self.k2.searchsorted(LEAST_ARGUMENT / scene.distance.min()))
        table = replace(self, k2=self.k2[:near]).table(scene, blocks.ravel())
        out, r = self.in_lanes(table, len(blocks)), scene.distance[blocks].swapaxes(1, 2)
        r, detour = np.array([r, r - self.carrier[blocks][:, None]], dtype=np.float32, order="C")
        fill_far_field(self.k2, near, r, detour, out)
        return out

    def stretch(self, scene: Scene, table: Complexes, rows: Ints) -> Floats:
        """Return each row's power-weighted mean of all paths over the direct one; (rows,).

        Sound on a longer path is heard for longer, and is resolved less well along the track.
        """
        in_range = table[: len(self.k2)]
        # A path is the slope of the phase over k₂.
        turn = np.einsum("krn,krn->rn", in_range[1:], in_range[:-1].conj())
        path = self.carrier[rows, None] + np.angle(turn) / (self.k2[1] - self.k2[0])
        weight = np.abs(turn) + 1e-30
        return np.maximum(np.average(path / scene.distance[rows], axis=1, weights=weight), 1)

    def position(self, k2: Floats, cosine: Floats) -> Floats:
        """Return the fractional index in a table of `k2`, at the angle with some `cosine`."""
        count = len(self.k2)
        position = np.clip((k2 - self.k2[0]) / (self.k2[1] - self.k2[0]), 0, count - END_GAP)
        for border in _RANGE_COSINES[: self.ranges - 1]:
            position = np.where(cosine < border, position + count, position)
        return position

    def lookup(self, values: Values, k2: Floats, cosine: Floats) -> Values:
        """Interpolate `values` (ranges · nodes, rows) at `k2` and `cosine` (rows, ...)."""
        nodes, position = np.arange(len(values)), self.position(k2, cosine)
        return np.array(
            [np.interp(at, nodes, row) for at, row in zip(position, values.T, strict=True)]
        )
