"""One lock for each object that users may share among their threads.

The locks are kept outside the objects, so that pickles and copies need not know of them. Take them
in the order of the chain: a map, then its model or estimate, then the sources of samples.
"""

import os
import threading
from contextlib import AbstractContextManager
from typing import Any
from weakref import WeakKeyDictionary

_locks: WeakKeyDictionary[Any, AbstractContextManager[Any]] = WeakKeyDictionary()

if hasattr(os, "register_at_fork"):  # the threads that hold locks do not live on in a child
    os.register_at_fork(after_in_child=_locks.clear)


def lock_of(owner: object) -> AbstractContextManager[Any]:
    """Return the re-entrant lock that guards an object. It is made on first use."""
    return _locks.setdefault(owner, threading.RLock())
