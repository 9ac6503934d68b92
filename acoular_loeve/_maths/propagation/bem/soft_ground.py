"""What a ground's impedance adds to the single and the double layer of a body that stands on it.

Their kernel is the field above that ground, (g + g′ + P)/4π, with the image g′ and the wave P of
`ground_kernel`. P depends on the distance s of two points along the ground, and on the sum h of
their heights. With η = ikβ, the boundary condition and the Helmholtz equation give

    P_h = η (2g′ + P),    P_hh = η (2g′_h + P_h),    P_sh = η (2g′_s + P_s),    P_ss = −k₂²P − P_hh

Only P_s is taken as a difference. P is smooth unless both points are on the ground. So the mesh's
own nodes integrate it, which leaves Q an error of 0.4 % of the free field at a thin wall.
"""

import numpy as np
from scipy import special

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.propagation.ground import Plane
from acoular_loeve._maths.propagation.ground_kernel import add_impedance_wave

from .layers_kernel import FieldPoints, Mesh
from .outline import as_complex, as_pairs

#: The step of the difference, as a fraction of the length over which P changes. P is good to 1e-7,
#: so both the rounding and the truncation of P_s are then about 1e-4.
_STEP = 0.01


def impedance_wave(k2: complex, robins: Complexes, s: Floats, h: Floats) -> Complexes:
    """Compute P for each η of `robins`, shape (robins, *s.shape)."""
    distance = np.hypot(s, h).ravel()
    out = np.zeros((len(robins), distance.size), dtype=complex)
    add_impedance_wave(
        np.full(len(robins), k2), -1j * robins / k2, distance, h.ravel() / distance, out
    )
    return (out * np.exp(-1j * k2.real * distance)).reshape(-1, *s.shape)


def separations(plane: Plane, points: Complexes, others: Complexes) -> tuple[Floats, Floats]:
    """Return s and h in m, each of the shape (points, others)."""
    s = (np.subtract.outer(points, others) / as_complex(plane.normal)).imag
    return s, np.add.outer(plane.height(as_pairs(points)), plane.height(as_pairs(others)))


def ground_layers(
    plane: Plane, k2: complex, robins: Complexes, mesh: Mesh, points: FieldPoints
) -> Complexes:
    """Compute the two layers of P/4π as `add_layers` does, shape (robins, 2, points, nodes)."""
    s, h = separations(plane, points.positions, mesh.nodes)
    # Pairs that differ only in their order, or in the sign of s, have the same P.
    pairs, index = np.unique(abs(s) + 1j * h, return_inverse=True)
    r, eta = abs(pairs), robins[:, None]
    step = _STEP * np.minimum(r, 1 / max(abs(k2), *abs(robins)))
    before, after = (impedance_wave(k2, robins, pairs.real + d, pairs.imag) for d in (-step, step))
    p, p_s = (before + after) / 2, (after - before) / (2 * step)
    image = -1j * np.pi * special.hankel2(0, k2 * r)
    slope = 1j * np.pi * k2 * special.hankel2(1, k2 * r) / r
    p_h = eta * (2 * image + p)
    p_hh, p_sh = eta * (2 * slope * pairs.imag + p_h), eta * (2 * slope * pairs.real + p_s)
    p, p_s, p_h, p_hh, p_sh = (v[:, index.reshape(s.shape)] for v in (p, p_s, p_h, p_hh, p_sh))

    # The normals' parts along s and h. A step of the node along the ground lessens s.
    up = as_complex(plane.normal)
    own, node = points.normals[:, None] / up, mesh.normals / up
    own_s, node_s = np.sign(s) * own.imag, -np.sign(s) * node.imag
    single, double = p, node_s * p_s + node.real * p_h
    if points.alpha:
        mixed = -own.imag * node.imag * (-(k2**2) * p - p_hh) + own.real * node.real * p_hh
        mixed += (own_s * node.real + own.real * node_s) * p_sh
        single = p + points.alpha * (own_s * p_s + own.real * p_h)
        double += points.alpha * mixed
    return np.stack([single, double], axis=1) * (mesh.weights / (4 * np.pi))
