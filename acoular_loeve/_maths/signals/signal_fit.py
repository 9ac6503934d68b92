"""What every fit of signals holds: an excerpt p, some sources, and the residual r = p − Σ H x."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from acoular_loeve._base.typing import Floats

from .excerpt import Excerpt
from .operator_base import Operator
from .operators import subtract_all


class SourceSignal:
    """A source in a fit: its operator H, and its centre signal x in Pa, which starts as zero."""

    def __init__(self, operator: Operator) -> None:
        self.operator = operator
        self.signal: Floats = np.zeros(operator.length, dtype=np.float32)


Source = TypeVar("Source", bound=SourceSignal)


class SignalFit(Generic[Source]):
    """The sources of one excerpt, and the residual (mics, samples) that they leave."""

    def __init__(self, excerpt: Excerpt) -> None:
        self.excerpt = excerpt
        self.sources: list[Source] = []
        self.residual = excerpt.samples.copy()

    def update_residual(self) -> None:
        """Set r = p − Σ H x."""
        self.residual[:] = self.excerpt.samples
        subtract_all([(each.operator, each.signal) for each in self._in_order()], self.residual)
        self.residual[:, self.excerpt.length :] = 0

    def _in_order(self) -> Sequence[SourceSignal]:
        """Sort the sources as they pass, so that each finds its samples in the CPU's cache."""
        return sorted(self.sources, key=lambda source: source.operator.table.frames.start)
