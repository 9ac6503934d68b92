"""Inversion by non-negative least squares: the powers q ≥ 0 for which P q is nearest to b.

b is the beamformer's map in a third octave, and P its point spread function.

1. The search of `LoeveClean` finds the sources.
2. `_maths/nnls` computes the columns of P at the grid points around them, and fits q.
"""

import numpy as np
from scipy import spatial
from traits.api import Range

from ._base.typing import Floats
from ._cache.lines import KnownLines, Solver
from ._maths.beamforming.focusing import Focuser
from ._maths.clean.inventory import Inventory
from ._maths.covariance.selection import Limits
from ._maths.nnls.deconvolution import Deconvolution
from .inversion import Inversion

#: The search goes 25 dB deep. Weaker sources are lost in the scatter of a map's side lobes.
_LIMITS = Limits(depth=10**-2.5, max_sources=None)


class LoeveNNLS(Inversion):
    """The powers of uncorrelated sources on the grid that best explain the beamformer's map.

    The sources are those that the search of `LoeveClean` finds. Each third octave of the map is
    then fitted with the model's own point spread function, on the grid points at those sources. So
    an extended source's power is spread over the grid as it is emitted, and a source between grid
    points is shared among them. A point's power is shared among the lines as in the beamformer's
    spectrum there. Sum a sector to get a part's level.

    Parameters
    ----------
    freq_data : LoeveSpectra or LoeveAverage
        The estimate of the Loève spectrum.
    steer : MovingSteer25D
        The model of the moving grid.
    sparsity : float, default 0
        An L1 penalty, as a fraction of a band's peak: 0.01 drops sources that are over 20 dB below
        it. The others are fitted again without the penalty, so they keep their levels.
    search_limit, z_range : optional
        As for `LoeveClean`.
    r_diag, r_diag_norm, precision, cached
        As for `LoeveBeamformer`.

    Attributes
    ----------
    result : array_like, shape (lines, grid points)
        The map in Pa² of each line of ``freq_data.fftfreq()``, computed when it is indexed.
    digest : str
        A digest of all settings and samples.

    See Also
    --------
    LoeveClean : The same sources, with levels from their signals. It is the more accurate.

    References
    ----------
    Ehrenfried and Koop (2007), Comparison of iterative deconvolution algorithms for the mapping of
    acoustic sources, AIAA Journal.
    """

    sparsity = Range(0.0, 1.0, 0.0, exclude_high=True)

    def _solver(self, focuser: Focuser) -> Solver:
        self._start_searches(focuser, _LIMITS, keeps_signals=True)
        return Deconvolution(self._searches, self.sparsity).solve

    def _band_powers(self, state: KnownLines, found: Inventory, edges: Floats) -> Floats:
        """Give each grid point's power to the nearest source. One off the grid keeps its own."""
        self._prepare_bands(state, edges)
        power = np.zeros((len(found.places), 2, len(edges)))
        if not len(power):
            return power
        for i, band in enumerate(edges):
            if band[1] <= state.highest:
                maps = np.column_stack(
                    [state.band(band, a_weighted) for a_weighted in (False, True)]
                )
                points = np.flatnonzero(maps[:, 0])
                owner = spatial.KDTree(found.places).query(state.focuser.scene.positions[points])[1]
                np.add.at(power[:, :, i], owner, maps[points])
        around = self._searches.around
        distance, nearest = around.tree.query(found.places)
        beyond = (distance > around.spacing[nearest] + 1e-6) | found.dipole_axes.any(axis=1)
        power[beyond] = super()._band_powers(state, found, edges)[beyond]
        return power
