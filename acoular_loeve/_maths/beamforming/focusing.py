"""The match of the model with the whole Loève spectrum, in its factored form.

    Σ_nm Σ_ff′ conj(γ_nm) γ̂_nm  ∝  Σ_k |y_k(f̃)|²,    y_k(f̃) = Σ_f Σ_n conj A_n(f, f̃) z_nk(f) Δf

A = w(θ) (f/f̃)^(1−2e) H is the matched filter under a window w on the angle. The power of f/f̃ makes
approach and departure count alike. `uniform_sums` computes the sum for straight, uniform motion,
and `path_sums` for any other.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from itertools import cycle

import numpy as np

from acoular_loeve._base.threads import in_slices
from acoular_loeve._base.typing import Bools, Floats, Ints
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.path import PathScene, recorded_path
from acoular_loeve._maths.model.scene import Scene

from .columns_kernel import DIAGONAL, POWER
from .normalisation import SumPatch
from .path_sums import PathSums
from .uniform_sums import UniformSums

#: Up to this many rows, `UniformSums` are quick enough in any case. 561 rows of one point each take
#: them 24 s at a distance of 40 m.
_MANY_ROWS = 64


@dataclass(frozen=True)
class LineMaps:
    """Maps of some lines, in Pa² at the reference distance."""

    #: Shape (lines, points). Without the diagonal, values can be negative.
    power: Floats
    #: Rows in deep shadow, whose power is set to zero; shape (lines, rows).
    shadow: Bools


@dataclass(frozen=True)
class DetailedMaps(LineMaps):
    """Maps with what an inversion needs beside them, each of the shape (lines, points)."""

    #: Σ_n |y_n|², which was taken from `power` and is on its scale; zero if it was left in.
    diagonal: Floats
    #: The raw sum that a source with a two-sided density of 1 is expected to give.
    gain: Floats


class Focuser:
    """Maps of one scene and its records, in lines that are `line_spacing` Hz wide.

    With `in_bands` the lines are only summed to bands, which allows `short_time_diagonal`.
    """

    def __init__(
        self,
        scene: MovingPoints,
        records: Sequence[Record],
        line_spacing: float,
        in_bands: bool = False,
    ) -> None:
        self.scene, self.records, self.line_spacing = scene, records, line_spacing
        self.in_bands = in_bands
        #: Lines below this one stay under half the sampling rate when they are Doppler-shifted.
        self.num_usable_lines = int(
            records[0].sample_freq / 2 / max(scene.doppler_range[1], 1) / line_spacing + 0.5
        )
        self.sums: UniformSums | PathSums
        if isinstance(scene, Scene) and not _is_quicker_as_a_path(scene, in_bands):
            self.sums = UniformSums(scene, records, line_spacing, in_bands)
        else:
            path = scene if isinstance(scene, PathScene) else recorded_path(scene, records)
            self.sums = PathSums(path, records, line_spacing)
        self.pass_gain = self.sums.pass_gain

    def with_records(self, records: Sequence[Record]) -> "Focuser":
        """Return a focuser for records that differ from these in their samples alone."""
        other = copy(self)
        other.records, other.sums = records, self.sums.with_records(records)
        return other

    def maps(self, lines: Ints, r_diag: bool) -> LineMaps:
        """Compute the maps of ascending, usable `lines`, without the diagonal if `r_diag`."""
        sums, shadow = self._zeros(lines, 1)
        self.sums.add(lines, r_diag, sums, shadow, partial(self._to_pa2, sums))
        return LineMaps(sums[:, POWER], shadow)

    def detailed_maps(self, lines: Ints, r_diag: bool, with_gain: bool = True) -> DetailedMaps:
        """As `maps`, with the diagonal, and with the gain or an empty array."""
        sums, shadow = self._zeros(lines, 2)
        gain = np.zeros((len(lines) * with_gain, len(self.scene.x)), dtype=np.float32)

        def done(patch: SumPatch) -> None:
            self._to_pa2(sums, patch)
            if with_gain:
                gain[patch.lines, patch.points] = patch.gain

        self.sums.add(lines, r_diag, sums, shadow, done)
        return DetailedMaps(sums[:, POWER], shadow, sums[:, DIAGONAL], gain)

    def _zeros(self, lines: Ints, kinds: int) -> tuple[Floats, Bools]:
        """Allocate the raw sums (lines, kinds, points) and the shadow (lines, rows)."""
        sums = np.zeros((len(lines), kinds, len(self.scene.x)), dtype=np.float32)
        return sums, np.zeros((len(lines), self.scene.rows.shape[1]), dtype=bool)

    def _to_pa2(self, sums: Floats, patch: SumPatch) -> None:
        """Make a patch's raw sums one-sided powers of a line, by the factor 2 Δf̃/(gain r_ref²)."""
        step = self.line_spacing / self.sums.samples_per_line
        unit = 2 * step / self.scene.ref_distances[patch.points] ** 2
        unit = (unit * self.pass_gain.is_recorded[patch.points]).astype(np.float32)
        own = sums[patch.lines]

        def scale(lines: slice) -> None:
            gain = patch.gain[lines] if len(patch.gain) > 1 else patch.gain
            factors = np.divide(unit, gain, out=np.zeros(gain.shape, np.float32), where=gain > 0)
            for maps, factor in zip(own[lines], cycle(factors)):
                for each in maps:  # indexing along one axis is faster than along all
                    each[patch.points] *= factor

        in_slices(scale, len(own), len(own) * len(unit))


def _is_quicker_as_a_path(scene: Scene, in_bands: bool) -> bool:
    """Tell whether `UniformSums` would have no shortcut.

    That is so for a grid that is skew to the motion, whose points share no rows, and for the exact
    diagonal in a cross wind.
    """
    rows = scene.rows.shape[1]
    is_slow = rows > len(scene.x) / 2 or (bool(scene.crosswind.any()) and not in_bands)
    return is_slow and rows > _MANY_ROWS and scene.field.has_rays
