"""Digests of the package's own source files, which tie all that is kept on disk to its code."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import xxhash

from acoular_loeve._version import __version__

_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(
    r"^ *(?:from (\.+|acoular_loeve\.?)([\w.]*) import (\([^)]*\)|.*)|import acoular_loeve\.(\S+))",
    re.MULTILINE,
)


def module_digest(file: Path) -> str:
    """Hash a module's source, with all modules of the package that it imports in any way."""
    files = [file]
    for member in files:  # the list grows
        files += _imported_by(member).difference(files)
    return _digest(files)


@cache
def _imported_by(file: Path) -> frozenset[Path]:
    targets = []
    for start, module, names, plain in _IMPORT.findall(_content(file).decode()):
        folder = file.parents[len(start) - 1] if start.startswith(".") else _ROOT
        target = folder.joinpath(*(module or plain).split("."))
        targets += [target, *(target / name for name in re.findall(r"\w+", names))]
    return frozenset(path for target in targets if (path := target.with_suffix(".py")).is_file())


@cache
def _content(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError:  # a frozen application has no sources
        return __version__.encode()


def _digest(files: Iterable[Path]) -> str:
    return xxhash.xxh3_64_hexdigest(b"\0".join(map(_content, sorted(files))))


#: The release and its code. It is taken on import, since the files may change later.
PACKAGE_DIGEST = f"{__version__}-{_digest(_ROOT.rglob('*.py'))}"
