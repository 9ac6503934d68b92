"""Maps of a plane grid on a path, from as few points as each half octave needs.

A band's map is a sum of terms e^(ik(r_n − r_m)) over pairs of paths to the microphones. If the
paths leave the grid in directions whose cosines along one of its axes differ by at most Δu, the map
has no shorter period than λ/Δu along that axis. So it follows from points that are λ/(2 Δu) apart.
A grid that suits 5 kHz has 250 times as many as 315 Hz needs.

The map of a single line has finer details, since a point beside a source hears it with another
Doppler shift. They cancel between neighbouring lines, so these maps are only for sums over bands.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, sparse
from scipy.interpolate import make_interp_spline

from acoular_loeve._base.threads import parallel_map
from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.model.path import PathScene
from acoular_loeve._maths.propagation.ground import GroundField

from .columns_kernel import DIAGONAL, POWER
from .focusing import DetailedMaps, Focuser, LineMaps

#: Points are this many times closer than λ/(2 Δu). Few pairs of microphones span the whole array,
#: so a spline of the second number's degree then errs by under 1 % of the peak.
_OVERSAMPLING, _DEGREE = 1.25, 5
#: An axis keeps at least this many points, which follow the slow changes of the normalisation.
_FEWEST_POINTS = 24
#: Lines that are more than this many half octaves below the highest share their points.
_MOST_HALF_OCTAVES = 5


def band_focuser(scene: MovingPoints, records: Sequence[Record], line_spacing: float) -> Focuser:
    """Return a focuser whose maps are only summed to bands: a `CoarseFocuser`, if the scene suits.

    That takes a regular grid along a straight track, in free field or above a flat ground. Uniform
    motion gains nothing: its sums give a whole row at once, and have `key_rows`.
    """
    count = scene.rows.shape[1]
    is_suited = isinstance(scene, PathScene) and scene.has_broadside and scene.has_rays
    if is_suited and len(scene.x) % count == 0:
        places = scene.positions.reshape(-1, count, 3)
        x = np.linspace(places[0, 0, 0], places[-1, 0, 0], len(places))
        rows = np.linspace(places[0, 0, 1:], places[0, -1, 1:], count)
        is_regular = np.allclose(places[..., 0].T, x, atol=1e-4)
        is_regular &= np.allclose(places[..., 1:], rows, atol=1e-4)
        if is_regular and not scene.field.blocked(scene.rows).any():
            return CoarseFocuser(scene, records, line_spacing, in_bands=True)
    return Focuser(scene, records, line_spacing, in_bands=True)


class CoarseFocuser(Focuser):
    """A focuser for points that form a lattice (columns along x, rows), in that order."""

    def maps(self, lines: Ints, r_diag: bool) -> LineMaps:
        """See `Focuser.maps`."""
        return self.detailed_maps(lines, r_diag, with_gain=False)

    def detailed_maps(self, lines: Ints, r_diag: bool, with_gain: bool = True) -> DetailedMaps:
        """See `Focuser.detailed_maps`. The gain belongs to the sums, and needs all points."""
        if with_gain:
            return super().detailed_maps(lines, r_diag)
        sums, shadow = self._zeros(lines, 2)
        below = np.minimum(np.log2(lines[-1] / lines) // 0.5, _MOST_HALF_OCTAVES)
        for half_octave in np.unique(below):
            own = np.flatnonzero(below == half_octave)
            self._fill(sums[own[0] : own[-1] + 1], lines[own], r_diag)
        sums *= self.pass_gain.is_recorded
        return DetailedMaps(sums[:, POWER], shadow, sums[:, DIAGONAL], sums[:0, POWER])

    def _fill(self, out: Floats, lines: Ints, r_diag: bool) -> None:
        """Write the power and the diagonal of some lines to `out` (lines, 2, points)."""
        scene = self.scene
        places = scene.positions.reshape(-1, scene.rows.shape[1], 3)
        wavelength = scene.c / ((lines[-1] + 0.5) * self.line_spacing)
        needed = 2 * _OVERSAMPLING * _path_changes(scene, places) / wavelength + 2
        columns, rows = np.minimum(needed.clip(_FEWEST_POINTS), places.shape[:2]).astype(int)
        # Above a ground, the normalisation has narrow peaks at the heights where the image cancels.
        rows = rows if scene.field.is_free else places.shape[1]
        coarse = replace(
            scene,
            x=np.linspace(places[0, 0, 0], places[-1, 0, 0], columns).repeat(rows),
            row=np.tile(np.arange(rows), columns),
            rows=np.linspace(places[0, 0, 1:], places[0, -1, 1:], rows).T.copy(),
        )
        focuser = Focuser(coarse, self.records, self.line_spacing)
        maps = focuser.detailed_maps(lines, r_diag, with_gain=False)
        # A point that never passes has a zero, from which the spline would ring.
        is_missing = ~focuser.pass_gain.is_recorded.reshape(columns, rows)
        nearest = tuple(ndimage.distance_transform_edt(is_missing, return_indices=True)[1])
        along, across = map(_spline_matrix, (columns, rows), places.shape[:2])

        def interpolate(line: int) -> None:
            for kind, values in (POWER, maps.power[line]), (DIAGONAL, maps.diagonal[line]):
                filled = values.reshape(columns, rows)[nearest]
                out[line, kind] = (along @ (across @ filled.T).T).ravel()

        parallel_map(interpolate, range(len(lines)))


def _path_changes(scene: MovingPoints, places: Floats) -> Floats:
    """Return Δu times the length in m of the grid `places` (columns, rows, 3), for both axes."""
    mics, rows = scene.mics[1:], places[0, :, 1:]
    if isinstance(scene.field, GroundField):
        mics = np.hstack([mics, scene.field.plane.mirror(mics)])
    paths = np.linalg.norm(rows[:, :, None] - mics, axis=1)
    across = np.ptp(np.diff(paths, axis=0), axis=1).max(initial=0) * len(rows)
    # Away from broadside, paths of different lengths leave at different angles too: by up to 0.385
    # times their difference over their length.
    along = (np.ptp(scene.mic_x) + 0.385 * np.ptp(paths, axis=1)) / paths.min(axis=1)
    return np.array([along.max() * np.ptp(scene.x), across])


def _spline_matrix(known: int, wanted: int) -> sparse.csr_array:
    """Return the weights (wanted, known) from evenly spaced points to more of them."""
    if known == wanted:
        return sparse.csr_array(sparse.identity(known, np.float32))
    spline = make_interp_spline(np.linspace(0, 1, known), np.eye(known), _DEGREE)
    weights = spline(np.linspace(0, 1, wanted)).astype(np.float32)
    return sparse.csr_array(weights * (np.abs(weights) > 1e-4))
