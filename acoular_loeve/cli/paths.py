"""The files that a command line names."""

import glob
import os


def expanded(names: list[str]) -> list[str]:
    """List the names, each once, and expand the patterns that the shell has left as they were."""
    found = (
        [name] if os.path.lexists(name) else sorted(glob.glob(name)) or [name]  # noqa: PTH207
        for name in names
    )
    return list(dict.fromkeys(name for group in found for name in group))
