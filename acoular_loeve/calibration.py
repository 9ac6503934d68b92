"""Programs and pickles of releases up to 0.2.0 look for these names here."""

from .array.calibration import ArrayCalibration, calibrate_array, require_clear, summed_up
from .array.check import SelfCheck

__all__ = ["ArrayCalibration", "SelfCheck", "calibrate_array", "require_clear", "summed_up"]
