"""Programs and pickles of releases up to 0.2.0 look for these names here."""

from .motion.measured import LoadedTrajectory, load_trajectory

__all__ = ["LoadedTrajectory", "load_trajectory"]
