"""The decorators that all kernels use."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from acoular_loeve._base.source_files import module_digest

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk.

    That code includes the functions and constants of other files, but numba checks only the
    kernel's own file. It names the code on disk after the function, so the name gets a digest of
    all files that the kernel's module imports.
    """
    function.__qualname__ += "_" + module_digest(Path(function.__code__.co_filename))
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba found no writable folder
        return numba.njit(**_OPTIONS)(function)


def inline(function: Function) -> Function:
    """Compile a small function into the kernels that call it. It stays a Python function too."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)
