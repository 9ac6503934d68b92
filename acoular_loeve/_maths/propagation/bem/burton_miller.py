"""Q around bodies, from the boundary integral equation of Burton and Miller.

With the single and double layers S and D of g/4π, g = −iπ H₀⁽²⁾(k₂ r), the normal n into the air
and ∂Q/∂n = η Q on the bodies, where η = i k β is the Robin coefficient:

    Q = g + (D − ηS) Q                                        in the air
    (1 + αη) Q/2 − (1 + α ∂/∂n)(D − ηS) Q = (1 + α ∂/∂n) g    on the bodies

An imaginary α leaves no irregular frequency, and keeps the two faces of a thin body apart. A ground
adds its image to g, and with an impedance the wave of `soft_ground`. The equation is collocated at
the Gauss nodes of each element.

Q is reciprocal, so either the rows or the microphones can act as the sources. The mesh has to
resolve the field of a source near a surface, but not the position of a receiver.
"""

import numpy as np

from acoular_loeve._base.typing import Complexes, Floats
from acoular_loeve._maths.propagation.field import distances, free_q

from .layers_kernel import FieldPoints, Mesh, add_layers, hankel_table
from .meshing import build_mesh, least_nodes, plan_elements
from .outline import Outline, as_complex, as_pairs
from .soft_ground import ground_layers, impedance_wave, separations

#: The nepers of decay, on the way to a body and on from it, beyond which it has no effect:
#: e^(−20) is 2e-9.
_DECAY = 20.0


class Scattering:
    """The paths from some rows to the microphones past one outline."""

    def __init__(self, outline: Outline, rows: Floats, mics: Floats) -> None:
        self.outline = outline
        self._open = ~outline.covers(as_complex(rows))
        sides = [outline.lift(as_complex(points)) for points in (rows[:, self._open], mics)]
        gaps = [outline.clearance(side) for side in sides]
        # The mesh is graded towards each source, with about log(size/gap) more elements.
        crowding = [np.log(np.maximum(outline.extent / gap, 1)).sum() for gap in gaps]
        self._rows_emit = crowding[0] < crowding[1]
        self._sources, self._receivers = sides if self._rows_emit else sides[::-1]
        self._shortest_path = sum(gap.min(initial=np.inf) for gap in gaps)
        self._mics = mics.shape[1]

    def mesh(self, k2: complex, robins: Complexes, refinement: float, max_nodes: int) -> Mesh:
        """Build a mesh for wavenumbers up to `k2`, and for `robins` as `q` takes them."""
        k = min(abs(k2), _DECAY / self._shortest_path) if k2.imag else abs(k2)
        k = max(k, abs(robins).max(), 1e-9)
        nodes = least_nodes(self.outline, k, refinement)
        if nodes <= max_nodes:
            ends, orders = plan_elements(self.outline, self._sources, k, refinement)
            if (nodes := orders.sum()) <= max_nodes:
                return build_mesh(ends, orders)
        raise ValueError(
            f"The mesh for a wavelength of {2 * np.pi / k:.3g} m needs at least {nodes} nodes, and "
            f"max_nodes is {max_nodes}. Map lower frequencies, use smaller contours (they are in "
            "metres) with fewer vertices, or raise max_nodes."
        )

    def q(self, mesh: Mesh, k2: complex, robins: Complexes) -> Complexes:
        """Compute Q, shape (frequencies, rows, mics). It is zero for rows that are not in the air.

        `robins` (2, frequencies) holds η of the bodies, and that of the ground.
        """
        # α = −i/k₂ balances the two terms. It is bounded where the body is small to the wave.
        alpha, of_ground = -1j / max(abs(k2), 1 / self.outline.extent), robins[1]
        nodes = FieldPoints(mesh.nodes, mesh.normals, alpha, True)
        layers = [
            self._layers(mesh, k2, points, of_ground)
            for points in (nodes, _in_air(self._sources), _in_air(self._receivers))
        ]
        out = np.zeros((len(of_ground), self._open.size, self._mics), dtype=complex)
        for q, robin, unscattered, (single, double), incoming, outgoing in zip(
            out, robins[0], self._unscattered(k2, of_ground), *layers, strict=True
        ):
            system = robin * single - double
            system[np.diag_indices_from(system)] += (1 + alpha * robin) / 2
            # By symmetry, the layers at a source are its field, projected on the elements.
            incident = (4 * np.pi * (incoming[0] + alpha * incoming[1]) / mesh.weights).T
            surface = np.linalg.solve(system, incident)
            total = unscattered + (outgoing[1] - robin * outgoing[0]) @ surface
            q[self._open] = total.T if self._rows_emit else total
        return out

    def _layers(self, mesh: Mesh, k2: complex, points: FieldPoints, robins: Complexes) -> Complexes:
        """Compute both layers for each η of the ground, shape (robins, 2, points, nodes)."""
        out = np.zeros((2, points.positions.size, mesh.nodes.size), dtype=complex)
        table = hankel_table(k2.imag != 0)
        add_layers(k2, table, mesh, points, out)
        if (plane := self.outline.plane) is not None:
            normals = -(as_complex(plane.normal) ** 2) * points.normals.conj()
            images = FieldPoints(
                self.outline.mirror(points.positions), normals, points.alpha, False
            )
            add_layers(k2, table, mesh, images, out)
            if robins.any():
                return out + ground_layers(plane, k2, robins, mesh, points)
        return np.broadcast_to(out, (len(robins), *out.shape))

    def _unscattered(self, k2: complex, robins: Complexes) -> Complexes:
        """Compute Q without the bodies for each η of the ground; (robins, receivers, sources)."""
        receivers, sources = as_pairs(self._receivers), as_pairs(self._sources)
        plane = self.outline.plane
        both = [sources] if plane is None else [sources, plane.mirror(sources)]
        q = free_q(np.array([k2]), np.array([distances(receivers, s) for s in both]))[0].sum(0)
        if plane is None or not robins.any():
            return np.broadcast_to(q, (len(robins), *q.shape))
        return q + impedance_wave(k2, robins, *separations(plane, self._receivers, self._sources))


def _in_air(positions: Complexes) -> FieldPoints:
    return FieldPoints(positions, np.zeros_like(positions), 0j, False)
