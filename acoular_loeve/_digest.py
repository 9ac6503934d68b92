"""Digests of content.

Acoular's digests hash the printed form of a few traits, so that different recordings, geometries
and masks can share one. These hash every number of every trait, through nested objects.
"""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Set
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from traits.api import HasTraits

#: Traits in which Acoular keeps open files and tables of functions.
_NO_SETTINGS = {"_h5f", "_steer_funcs_freq", "_steer_funcs_time"}


def content_digest(*values: Any) -> str:
    """A digest of numbers, text, arrays, containers and the traits of nested objects.

    It is the same in every process, unless it meets an object that it cannot look into (such as
    a function): that counts by its identity. Keys of the store must not contain one.
    """
    state = xxhash.xxh3_128()
    for piece in _pieces(values, ()):
        state.update(piece)
    return "_" + state.hexdigest()


def settings(obj: HasTraits) -> dict[str, Any]:
    """The stored traits of an object, without properties and those marked ``derived``."""
    overridden = set(obj.trait_names(type="delegate")) & set(vars(obj))
    names = set(obj.trait_names(type="trait", derived=None)) - _NO_SETTINGS
    return obj.trait_get(sorted(names | overridden))


def _pieces(value: Any, parents: tuple[int, ...]) -> Iterator[Any]:
    """Yield buffers that determine `value`, each with a tag so that no two values run together."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | complex | str | bytes):
        yield f"{value!a};".encode()
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape};".encode()
        for part in np.array_split(np.atleast_1d(value), 1 + value.nbytes // 2**24):
            yield np.ascontiguousarray(part).reshape(-1).view(np.uint8)
    elif id(value) in parents:
        yield b"cycle;"
    elif (members := _members(value)) is None:
        yield f"{type(value).__qualname__}@{id(value)};".encode()
    else:
        yield f"{len(members)}(".encode()
        for member in members:
            yield from _pieces(member, (*parents, id(value)))


def _members(value: Any) -> list[Any] | None:
    """What a compound value consists of, or None if it is opaque."""
    if isinstance(value, HasTraits):
        traits = settings(value)
        files = [_file_state(traits.get(name)) for name in ("file", "path")]
        return [f"{type(value).__module__}.{type(value).__qualname__}", *traits.items(), *files]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Set):
        return sorted(map(content_digest, value))
    if isinstance(value, os.PathLike):
        return [os.fspath(value)]
    return None


def _file_state(name: Any) -> list[tuple[int, int]]:
    """Size and time of change of a file, or of the files in a folder."""
    if not name or not isinstance(name, str | os.PathLike):
        return []
    try:
        path = Path(name)
        states = [file.stat() for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
    except OSError:
        return []
    return [(state.st_size, state.st_mtime_ns) for state in states]
