"""Programs and pickles of releases up to 0.2.0 look for these names here."""

from .parts.breakdown import DIRECTIVITY_EDGES, Breakdown, PartLevels, Photo, read_tree, write_tree

__all__ = ["DIRECTIVITY_EDGES", "Breakdown", "PartLevels", "Photo", "read_tree", "write_tree"]
