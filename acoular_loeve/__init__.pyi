from ._base.warnings import LoeveWarning
from ._version import __version__
from .absorption import AirAbsorption
from .analysis import map_recording
from .array.calibration import ArrayCalibration, calibrate_array
from .array.check import SelfCheck
from .beamformer import LoeveBeamformer
from .bem import BEM25D
from .campaigns import run_campaign
from .clean import LoeveClean
from .correlation import LoeveCorrelation
from .ground import Ground
from .microphones import load_microphones
from .motion.measured import load_trajectory
from .motion.straight import estimate_trajectory, fit_trajectory
from .motion.traffic import find_passbys
from .nnls import LoeveNNLS
from .plots import plot_check, plot_cross_section, plot_loeve, plot_map, plot_sectors
from .propagation import FreeField
from .railway import RailwayModel
from .recordings import open_recording
from .results import MapResult, read_result
from .settings import MapSettings
from .signals import SourceSignals
from .simulation import PassBySource
from .site import Site
from .sources import FoundSource
from .spectra import LoeveAverage, LoeveSpectra
from .steering import MovingSteer25D
from .tabulated import TabulatedPropagation
from .what_if.comparison import compare
from .what_if.prediction import predict

__all__ = [
    "BEM25D",
    "AirAbsorption",
    "ArrayCalibration",
    "FoundSource",
    "FreeField",
    "Ground",
    "LoeveAverage",
    "LoeveBeamformer",
    "LoeveClean",
    "LoeveCorrelation",
    "LoeveNNLS",
    "LoeveSpectra",
    "LoeveWarning",
    "MapResult",
    "MapSettings",
    "MovingSteer25D",
    "PassBySource",
    "RailwayModel",
    "SelfCheck",
    "Site",
    "SourceSignals",
    "TabulatedPropagation",
    "__version__",
    "calibrate_array",
    "compare",
    "estimate_trajectory",
    "find_passbys",
    "fit_trajectory",
    "load_microphones",
    "load_trajectory",
    "map_recording",
    "open_recording",
    "plot_check",
    "plot_cross_section",
    "plot_loeve",
    "plot_map",
    "plot_sectors",
    "predict",
    "read_result",
    "run_campaign",
]
