"""The decorators that all kernels use."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize
from numba.extending import register_jitable

from acoular_loeve._base.source_files import module_digest

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}


class _CheckedCode(caching.CompileResultCacheImpl):
    """Machine code under zlib's checksum. Damaged code would crash the process."""

    def reduce(self, result: Any) -> bytes:
        return zlib.compress(serialize.dumps(super().reduce(result)), 1)

    def rebuild(self, context: Any, data: bytes) -> Any:
        return super().rebuild(context, pickle.loads(zlib.decompress(data)))


class _DiskCache(caching.FunctionCache):
    """Numba's cache, in which a damaged file or a full disk costs only a new compilation."""

    _impl_class = _CheckedCode

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # a damaged pickle may raise any kind
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


def _uncompiled(function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
    """Run a kernel in Python, which has no counterpart of the vector instructions that most use."""
    try:
        return function(*arguments, **named)
    except NotImplementedError as error:
        raise ValueError("This runs only when compiled. Unset NUMBA_DISABLE_JIT.") from error


def kernel(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk.

    That code includes the functions and constants of other files, but numba checks only the
    kernel's own file. It names the code on disk after the function, so the name gets a digest of
    all files that the kernel's module imports.
    """
    function.__qualname__ += "_" + module_digest(Path(function.__code__.co_filename))
    if numba.config.DISABLE_JIT:
        return cast("Function", partial(_uncompiled, function))
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # numba found no writable folder
        compiled._cache = _DiskCache(function)
    return compiled


def inline(function: Function) -> Function:
    """Compile a small function into the kernels that call it. It stays a Python function too."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)
