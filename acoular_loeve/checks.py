"""Programs and pickles of releases up to 0.2.0 look for these names here."""

from .array.check import GROUP, SelfCheck, read_check, write_check

__all__ = ["GROUP", "SelfCheck", "read_check", "write_check"]
