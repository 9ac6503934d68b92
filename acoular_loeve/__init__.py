"""Maps of moving broadband sources for Acoular, from the Loève spectrum and a 2.5D model."""

import acoular  # noqa: F401  (before NumPy, so that numba keeps its threads)

from ._version import __version__
from ._warnings import LoeveWarning

__all__ = ["LoeveWarning", "__version__"]
