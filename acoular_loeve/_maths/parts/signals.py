"""The signals of known points over all angles that were recorded, for their directivity.

The search for sources looks only as far as the maps' greatest angle, since each of its rounds costs
in proportion to that time. So the signals are separated once more here.
"""

from dataclasses import replace

import numpy as np

from acoular_loeve._base.typing import Floats
from acoular_loeve._base.warnings import collected_warnings
from acoular_loeve._maths.model.moving_points import MovingPoints
from acoular_loeve._maths.model.multitaper import Record
from acoular_loeve._maths.signals.excerpt import Excerpt
from acoular_loeve._maths.signals.separation import Separation, band_edges

#: The sine of the angle from which the first point is followed, and the last up to it: 76°.
#: Beyond it, a source is 12 dB weaker than at broadside.
_WIDEST = 0.97
#: Steps that take the densities to their most likely values.
_LIKELIHOOD_STEPS = 3


def separate(
    record: Record, points: MovingPoints, dipole_axes: Floats, highest: float
) -> Separation:
    """Separate a scene's points up to `highest` Hz. `dipole_axes` is that of an `Inventory`."""
    excerpt = Excerpt.of(record, replace(points, sin_max_angle=_WIDEST), highest)
    separation = Separation(excerpt, band_edges(excerpt, highest))
    separation.sources = [
        separation.candidate(points.point(i), axis) for i, axis in enumerate(dipole_axes)
    ]
    with collected_warnings():  # the levels come from the fit of kinds, whatever is left
        separation.settle()
    # So far a density includes all that cannot be told from it. E|x|² = γ P needs the true one,
    # which is the fixed point of P = Σ|x|²/Σγ (MacKay 1992, Bayesian interpolation).
    for _ in range(_LIKELIHOOD_STEPS):
        for source in separation.sources:
            source.learn_density(source.spectra, np.sqrt(source.response))
        separation.step()
    if not np.linalg.norm(separation.residual) <= 1.01 * np.linalg.norm(excerpt.samples):
        raise ValueError(
            "The sources' signals could not be separated: the fit did not converge. Check the "
            "motion and the propagation model."
        )
    return separation
