"""Programs and pickles of releases up to 0.2.0 look for these names here."""

from .parts.partition import Closure, Partition, SeparatedPoints

__all__ = ["Closure", "Partition", "SeparatedPoints"]
