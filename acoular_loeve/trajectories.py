"""Programs and pickles of releases up to 0.2.0 look for these names here."""

from .motion.straight import (
    EstimatedTrajectory,
    FittedTrajectory,
    estimate_trajectory,
    fit_trajectory,
)

__all__ = ["EstimatedTrajectory", "FittedTrajectory", "estimate_trajectory", "fit_trajectory"]
