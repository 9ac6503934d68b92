"""Copies that keep the samples in memory, which an ``ac.TimeSamples`` drops when it is copied."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import acoular as ac

import numpy as np
from traits.api import HasTraits

from acoular_loeve._cache.digest import settings


def objects_within(owner: Any, stop_at: type | tuple[type, ...] = ()) -> list[Any]:
    """List an object with traits, and all such objects that its settings refer to, each once.

    The settings of an instance of `stop_at` are not followed.
    """
    seen = set()

    def walk(value: Any) -> Iterator[Any]:
        if isinstance(value, list | tuple):
            for member in value:
                yield from walk(member)
        elif isinstance(value, HasTraits) and id(value) not in seen:
            seen.add(id(value))
            yield value
            if not isinstance(value, stop_at):
                yield from walk(list(settings(value).values()))

    return list(walk(owner))


def sources_within(owner: Any) -> list[ac.TimeSamples]:
    """List the ``ac.TimeSamples`` that feed an object, directly or through other stages."""
    return [found for found in objects_within(owner) if isinstance(found, ac.TimeSamples)]


def in_memory(owner: Any) -> list[ac.TimeSamples]:
    """List the ``ac.TimeSamples`` that feed an object from an array, and not from a file."""
    return [source for source in sources_within(owner) if isinstance(source.data, np.ndarray)]


class KeepsSamples(HasTraits):
    """Makes pickles and deep copies include the samples of all sources within."""

    def __getstate__(self) -> dict[str, Any]:
        # These come first, since later stages of a chain read the samples as they are rebuilt.
        return {"_samples": list(map(_WithSamples, in_memory(self))), **super().__getstate__()}

    def __setstate__(self, state: dict[str, Any], trait_change_notify: bool = True) -> None:
        del state["_samples"]
        super().__setstate__(state, trait_change_notify)

    def clone_traits(
        self, traits: Any = None, memo: Any = None, copy: Any = None, **metadata: Any
    ) -> Any:
        """As in Traits, but with the samples."""
        memo = {} if memo is None else memo
        for source in in_memory(self):
            _refill(deepcopy(source, memo), deepcopy(source.data, memo))
        return super().clone_traits(traits, memo, copy, **metadata)


class _WithSamples:
    """A stand-in within a pickle, which is unpickled as its source with the samples."""

    def __init__(self, source: ac.TimeSamples) -> None:
        self._source = source

    def __reduce__(self) -> tuple[Any, ...]:
        return _refill, (self._source, self._source.data)


def _refill(source: ac.TimeSamples, data: np.ndarray) -> ac.TimeSamples:
    # Quietly, or the source would reset a num_samples that its user has lowered.
    return source.trait_setq(data=data)
