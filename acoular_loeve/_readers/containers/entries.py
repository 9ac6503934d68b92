"""The arrays, numbers and texts of a file, and which of them are an array's metadata."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acoular_loeve._readers.errors import listed
from acoular_loeve._readers.text import decode


@dataclass(frozen=True)
class Entry:
    """A variable, a field of a struct, a dataset or an attribute."""

    #: Such as 'run/p', or 'run/p/unit' for an attribute of that. Empty for a file's only array.
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    #: ``read(key)`` returns ``array[key]``, and ``read(())`` all of it.
    read: Callable[[tuple[slice, ...]], np.ndarray]
    is_attribute: bool = False

    @classmethod
    def of(cls, name: str, value: Any, *, is_attribute: bool = False) -> "Entry":
        """Make an entry for a value in memory."""
        array = np.asarray(value)
        return cls(name, array.shape, array.dtype, lambda key: np.asarray(array[key]), is_attribute)

    @property
    def parent(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def word(self) -> str:
        """The last part of the name in lower case, without punctuation: 'samplerate'."""
        return re.sub(r"[\W_]", "", self.leaf.casefold())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_real_array(self) -> bool:
        """Tell whether this is a vector or a matrix of real numbers."""
        return self.dtype.kind in "fiu" and len(self.shape) in (1, 2)

    @property
    def is_vector(self) -> bool:
        return self.size == max(self.shape, default=0)

    def texts(self) -> list[str]:
        """Read all values as text."""
        values = self.read(()).ravel().tolist()
        return [(decode(v) if isinstance(v, bytes) else str(v)).strip(" \0") for v in values]

    def __str__(self) -> str:
        kind = ", complex" if self.dtype.kind == "c" else ""
        shape = " × ".join(map(str, self.shape)) or "1"
        return f"{repr(self.name) if self.name else 'the array'} ({shape}{kind})"


def member_name(parent: str, name: object) -> str:
    """Name a member of a group."""
    return f"{parent}/{name}" if parent else str(name)


def is_within(name: str, group: str) -> bool:
    """Tell whether `name` is that of `group` or of something in it."""
    return not group or name == group or name.startswith(group + "/")


def array_list(entries: Iterable[Entry]) -> str:
    """List the arrays among some entries, largest first, for a message."""
    arrays = [each for each in entries if not each.is_attribute and each.dtype.kind in "fiuc"]
    return listed(sorted(arrays, key=lambda each: -each.size))


def select_dataset(entries: Sequence[Entry], dataset: str | None, path: Path) -> list[Entry]:
    """Find the array that `dataset` names, or those in the group or struct that it names."""
    arrays = [each for each in entries if not each.is_attribute]
    if dataset is None:
        return arrays
    for name in (dataset.strip("/"), dataset.replace(".", "/")):
        if found := [each for each in arrays if is_within(each.name, name)]:
            return found
    raise ValueError(
        f"{path}: there is no dataset {dataset!r}. The file's arrays are: {array_list(entries)}."
    )


def metadata_of(
    entries: Sequence[Entry], array: Entry, other_arrays: Iterable[Entry]
) -> list[Entry]:
    """List the entries that may describe an array, such as its unit or its sample rate.

    Those that belong to one of the `other_arrays`, or to a group that holds only those, are left
    out.
    """
    taken = set()
    for other in other_arrays:
        name = other.name
        while not is_within(array.name, name):
            taken.add(name)
            name = name.rpartition("/")[0]

    def is_free(name: str) -> bool:
        return not name or (name not in taken and is_free(name.rpartition("/")[0]))

    return [each for each in entries if each is not array and is_free(each.name)]
