"""Maps of moving broadband sources for Acoular, from the Loève spectrum and a 2.5D model.

The names in ``__all__`` are the public interface. The modules behind them may change.
"""

import acoular  # noqa: F401  (before NumPy, so that numba keeps its threads)

from ._version import __version__
from ._warnings import LoeveWarning
from .absorption import AirAbsorption
from .beamformer import LoeveBeamformer
from .ground import Ground
from .microphones import load_microphones
from .propagation import FreeField
from .recordings import open_recording
from .simulation import PassBySource
from .spectra import LoeveAverage, LoeveSpectra
from .steering import MovingSteer25D

__all__ = [
    "AirAbsorption",
    "FreeField",
    "Ground",
    "LoeveAverage",
    "LoeveBeamformer",
    "LoeveSpectra",
    "LoeveWarning",
    "MovingSteer25D",
    "PassBySource",
    "__version__",
    "load_microphones",
    "open_recording",
]
