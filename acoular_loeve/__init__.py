"""Maps of moving broadband sources for Acoular, from the Loève spectrum and a 2.5D model.

The names in ``__all__`` are the public interface. The modules behind them may change. They are
listed in ``__init__.pyi``, and each is imported on first use.
"""

import acoular  # noqa: F401  (before NumPy, so that numba keeps its threads)

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
