"""The value of a map's ``result``."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ._typing import Floats, Ints


class LazyLines:
    """An array of shape (lines, grid points) whose lines are computed when they are indexed."""

    def __init__(self, shape: tuple[int, int], compute: Callable[[Ints], Floats]) -> None:
        self.shape, self._compute = shape, compute

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Floats:
        first, *rest = np.index_exp[key]
        if first is Ellipsis:
            return self[:][key]
        lines = np.arange(len(self))[first]
        values = self._compute(lines.ravel())
        which = first if first is None else np.arange(lines.size).reshape(lines.shape)
        return values[(slice(None) if isinstance(first, slice) else which, *rest)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:], dtype=dtype)
