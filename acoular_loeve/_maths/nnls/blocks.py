"""Non-negative least squares for columns that are short compared with a train.

    minimise ‖w (Σ_ℓ z_ℓ column_ℓ − map)‖² over z ≥ 0

The columns are fitted in blocks along the track, whose borders move from one sweep to the next.
"""

import numpy as np
from scipy import linalg, optimize

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._base.warnings import warn

from .point_spread import Column

#: The columns in a block, and the most sweeps over all blocks.
_BLOCK, _MOST_SWEEPS = 160, 30
#: The fit has converged when no strength changes by this fraction of the greatest.
_TOLERANCE = 1e-3


def fit_nonnegative(
    target: Floats, weights: Floats, columns: list[Column], penalty: float
) -> Floats:
    """Fit the strengths z of `columns`, in the order of their points, to a `target` map (points,).

    `penalty` shrinks every strength by that much while the sources are chosen. Those that remain
    are fitted again without it.
    """
    fit = _StrengthFit(
        target * weights, [Column(near, values * weights[near]) for near, values in columns]
    )
    fit.converge(np.arange(len(columns)), penalty)
    if penalty:
        fit.converge(np.flatnonzero(fit.strength), 0.0)
    return fit.strength


class _StrengthFit:
    """Strengths and what they leave of the map."""

    def __init__(self, target: Floats, columns: list[Column]) -> None:
        self.columns = columns
        self.residual, self.strength = target.astype(float), np.zeros(len(columns))

    def converge(self, members: Ints, penalty: float) -> None:
        """Fit the columns with the indices `members`, in sweeps over their blocks."""
        if not len(members):
            return
        for sweep in range(_MOST_SWEEPS):
            before = self.strength.copy()
            for block in np.split(members, range(_BLOCK // (1 + sweep % 2), len(members), _BLOCK)):
                self._solve(block, penalty)
            if (
                len(members) <= _BLOCK
                or abs(self.strength - before).max() <= _TOLERANCE * before.max()
            ):
                return
        warn(
            f"The fit of {len(members)} grid points to the map has not converged in {_MOST_SWEEPS} "
            "sweeps, so power may be shared wrongly among neighbours. Use a coarser grid."
        )

    def _solve(self, block: Ints, penalty: float) -> None:
        """Fit the strengths of one `block` of columns, with all others held, by NNLS."""
        columns = [self.columns[i] for i in block.tolist()]
        start, stop = columns[0].points.start, columns[-1].points.stop
        matrix = np.zeros((len(block), stop - start))
        for row, (points, values) in zip(matrix, columns, strict=True):
            row[points.start - start : points.stop - start] = values
        residual = self.residual[start:stop]
        residual += self.strength[block] @ matrix
        gram = matrix @ matrix.T
        right = matrix @ residual - penalty * gram.diagonal()
        # A trace of ridge keeps columns apart that single precision cannot tell apart.
        factor = linalg.cholesky(gram + np.diag(1e-8 * gram.diagonal() + 1e-30))
        reduced = linalg.solve_triangular(factor, right, trans="T")
        self.strength[block] = optimize.nnls(factor, reduced, maxiter=30 * len(block))[0]
        residual -= self.strength[block] @ matrix
