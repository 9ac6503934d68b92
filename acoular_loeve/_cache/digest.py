"""Digests of content.

Acoular's digests hash the printed form of a few traits, so that different recordings, geometries
and masks can share one. These hash every number of every trait, through nested objects.
"""

import dataclasses
import os
from collections.abc import Callable, Mapping, Set
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import xxhash
from traits.api import HasTraits, Property
from traits.observation.api import match, trait

from acoular_loeve._base.files import file_state

from .code_digest import code_digest, foreign_packages, identity

#: Traits in which Acoular keeps open files and tables of functions.
_NO_SETTINGS = {"_h5f", "_steer_funcs_freq", "_steer_funcs_time"}
_PLAIN = (str, float, int, type(None), complex, bytes)

_class_names: WeakKeyDictionary[type, str] = WeakKeyDictionary()


def content_digest(*values: Any) -> str:
    """Hash numbers, text, arrays, containers and the traits of nested objects.

    A function counts by its code and the values that this names. The digest is the same in every
    process, unless it meets an object that it cannot look into, such as an open file. That counts
    by a name that no other object ever gets, so two different inputs never share a digest.
    """
    state = xxhash.xxh3_128()
    _feed(state.update, values, ())
    return "_" + state.hexdigest()


def digest_property(*members: str, lists: str = "") -> Property:
    """Make a ``digest`` trait that tells its listeners of every change of a setting.

    `members` name the traits that hold objects with settings of their own, and `lists` one that
    holds a list of them.
    """
    nested = [trait(name) for name in members] + ([trait(lists).list_items()] if lists else [])
    inner = match(_is_stored) | trait("digest", optional=True)
    watched = [match(_is_stored), *(member.then(inner) for member in nested)]
    return Property(lambda owner: content_digest(owner), observe=watched)


def settings(obj: HasTraits) -> dict[str, Any]:
    """Return an object's stored traits by name, without properties and ``derived`` ones."""
    kind: type = type(obj)
    names, stored, delegates = _trait_names(kind)
    own = obj._instance_traits()  # which include each trait that has a listener
    added = {name for name in own.keys() - names if _is_stored(name, own[name])}
    if added := added | (delegates & vars(obj).keys()):
        stored = sorted({*stored, *added})
    return obj.trait_get(stored)


@cache
def _trait_names(kind: type[HasTraits]) -> tuple[set[str], list[str], set[str]]:
    """List a class's traits: all, the stored ones, and the delegates. Traits is slow at it."""
    traits = kind.class_traits()
    stored = sorted(name for name, trait in traits.items() if _is_stored(name, trait))
    return set(traits), stored, set(kind.class_trait_names(type="delegate"))


def _is_stored(name: str, trait: Any) -> bool:
    return trait.type == "trait" and not trait.derived and name not in _NO_SETTINGS


def _feed(update: Callable[[Any], None], value: Any, parents: tuple[int, ...]) -> None:
    """Pass on buffers that determine `value`, each with a tag so that no two run together."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, _PLAIN):
        update(f"{value!a};".encode())
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        update(f"{value.dtype.str}{value.shape};".encode())
        whole = value.flags.c_contiguous
        for part in [value] if whole else np.array_split(value, 1 + value.nbytes // 2**24):
            update(np.ascontiguousarray(part).reshape(-1).view(np.uint8))
    elif id(value) in parents:
        update(b"cycle;")
    elif (members := _members(value)) is None:
        update(f"{code_digest(value) if callable(value) else identity(value)};".encode())
    else:
        update(f"{len(members)}(".encode())
        parents = (*parents, id(value))
        for member in members:
            _feed(update, member, parents)


def _members(value: Any) -> list[Any] | None:
    """Return the values that a compound value consists of, or None if it is opaque."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, HasTraits):
        traits = settings(value)
        files = [file_state(traits[name]) for name in ("file", "path") if traits.get(name)]
        return [_class_name(type(value)), " ".join(traits), *traits.values(), *files]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, Set):
        return sorted(map(content_digest, value))
    if isinstance(value, os.PathLike):
        return [os.fspath(value)]
    return None


def _class_name(kind: type) -> str:
    """Return a class's full name. A user's class, which may be redefined, also gets a digest."""
    if kind not in _class_names:
        code = code_digest(kind) if foreign_packages(kind) else ""
        _class_names[kind] = f"{kind.__module__}.{kind.__qualname__}{code}"
    return _class_names[kind]
