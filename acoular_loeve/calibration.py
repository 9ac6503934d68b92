"""Programs and pickles of releases up to 0.2.0 look for these names here."""

from .array.calibration import ArrayCalibration, calibrate_array

__all__ = ["ArrayCalibration", "calibrate_array"]
