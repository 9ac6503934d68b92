"""The choice of a kernel for the sum over one strip.

Without `r_diag`, `focus` adds the microphones first and transforms once. With it, |y_n|² is needed
for each microphone: `focus_each_mic` does that for any field and grid, and `remove_diagonal` from a
few distances where `interpolation` allows.
"""

from collections.abc import Callable

import numpy as np

from acoular_loeve._base.typing import Floats, Ints
from acoular_loeve._maths.model.scene import Scene
from acoular_loeve._maths.transfer.table import WavenumberNodes
from acoular_loeve._maths.transfer.terms_kernel import Spectrum

from .columns_kernel import DRIFT, MEAN_PATH, StripPoints
from .diagonal_kernel import remove_diagonal
from .focus_kernel import focus, focus_each_mic
from .interpolation import DiagonalRows, key_frequencies, start_together


class StripSums:
    """Σ_f̃ |y|² for some `blocks` (blocks, WIDTH) of rows, which share a table of Q."""

    def __init__(
        self,
        scene: Scene,
        nodes: WavenumberNodes,
        blocks: Ints,
        line_spacing: float,
        r_diag: bool,
        key_weights: Floats | None = None,
    ) -> None:
        """Tabulate Q at the `nodes`, for lines that are `line_spacing` Hz wide.

        `r_diag` removes the diagonal. If the `blocks` hold key rows, `key_weights` (blocks of all
        rows, key rows, WIDTH) predict all rows from them.
        """
        self.scene, self.nodes, self.blocks = scene, nodes, blocks
        self.line_spacing, self.r_diag, self.key_weights = line_spacing, r_diag, key_weights
        #: The distinct rows. Only the last row of the `blocks` repeats.
        self.rows = blocks.ravel()[: len(np.unique(blocks))]
        if scene.field.is_free:
            self._lanes = nodes.free_field_in_lanes(scene, blocks)
        else:
            #: That of the `rows`, which the normalisation needs too.
            self.table = nodes.table(scene, self.rows)
            self._lanes = nodes.in_lanes(self.table, len(blocks))
        # A has (f/f̃)^(1−2e), and H has (f/f̃)^(e−1).
        self._parameters = nodes.parameters(scene, -scene.exponent)

    def on_strip(self, spectrum: Spectrum, at: StripPoints) -> Callable[[Floats, Floats], None]:
        """Return a function that adds a strip's sums over f̃ (lines, n) to the lines' raw sums.

        They have to be in one half octave.
        """
        scene, parameters, table, at = self.scene, self._parameters, self._lanes, self._focused(at)
        period, rows = scene.speed / spectrum.step, None
        if self.r_diag and start_together(at):
            rows = DiagonalRows(scene, self.blocks[at.blocks])

        def add(emitted: Floats, out: Floats) -> None:
            if self.r_diag:
                if not (nodes := rows and rows.nodes(at, period, emitted, self.line_spacing)):
                    focus_each_mic(parameters, spectrum, table, at, emitted, out)
                    return
                remove_diagonal(parameters, spectrum, nodes, at, emitted, out)
            beams_at = key_frequencies(scene, emitted, self.line_spacing)
            focus(parameters, spectrum, table, at, emitted, beams_at, out)

        return add

    def _focused(self, at: StripPoints) -> StripPoints:
        """Fill in which rows are focused for some points, and the lengths in their phases."""
        if self.key_weights is not None:
            blocks, weights = np.arange(len(self.blocks)), self.key_weights[at.blocks]
            at = at._replace(blocks=blocks, lengths=at.lengths[0 * blocks], key_weights=weights)
        rows, lengths = self.blocks[at.blocks], at.lengths.copy()
        lengths[:, DRIFT] = self.scene.drift(self.scene.rows)[rows]
        lengths[:, MEAN_PATH] = self.nodes.carrier[rows]
        return at._replace(lengths=lengths)
