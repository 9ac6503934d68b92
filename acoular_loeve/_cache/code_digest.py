"""Digests of a user's object, with its code and the values that the code refers to.

Settings and trial results alone miss an edit that acts only at other wavenumbers or frequencies:
all five edits in the test of a changed solver then get the old table. A digest takes 0.4 ms.
"""

import dis
import io
import pickle
import site
import sys
import uuid
import weakref
from contextlib import suppress
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import xxhash
from traits.api import HasTraits

from acoular_loeve._base.files import file_state

#: The packages that the package's own classes derive from.
_OUR_BASES = {"abc", "acoular", "acoular_loeve", "builtins", "traits"}

_tokens: dict[int, tuple[str, object]] = {}


def code_digest(value: object) -> str:
    """Hash an object, its class, and the functions and values that their code names.

    Other installed packages count by name and version. The digest is the same in every process,
    unless it meets an object that cannot be pickled: that counts by its `identity`. Traits that are
    marked ``derived`` or ``no_code`` are left out.
    """
    stream = io.BytesIO()
    try:
        _Describer(stream, foreign_packages(value)).dump(value)
    except (pickle.PicklingError, RecursionError):
        return identity(value)
    return "_" + xxhash.xxh3_128_hexdigest(stream.getbuffer())


def foreign_packages(value: object) -> set[str]:
    """Name the users' packages and scripts that define a class, an object's class, or a base."""
    classes = (value if isinstance(value, type) else type(value)).__mro__
    return {cls.__module__.partition(".")[0] for cls in classes} - _OUR_BASES


def identity(value: object) -> str:
    """Return a name for an object that, unlike its ``id``, no other object ever gets."""
    number = id(value)
    if number not in _tokens:
        try:
            keeper: object = weakref.ref(value, lambda _: _tokens.pop(number, None))
        except TypeError:  # then it has to stay alive
            keeper = value
        _tokens.setdefault(number, (uuid.uuid4().hex, keeper))
    return _tokens[number][0]


class _Describer(pickle.Pickler):
    """Writes a description in place of all that pickle would refer to by name, or refuse."""

    def __init__(self, stream: io.BytesIO, own_packages: set[str]) -> None:
        super().__init__(stream, protocol=4)
        self._own_packages = own_packages
        self._seen: dict[int, Any] = {}

    def persistent_id(self, value: Any) -> Any:
        """Return what stands for `value` in the digest, or None to have it pickled."""
        if type(value) is str:  # pickle would tell equal strings apart by their identity
            return value.encode(errors="backslashreplace")
        if type(value) in (set, frozenset):
            return sorted(value, key=repr)
        if value is None or type(value) in (bool, int, float, bytes, list, tuple, dict):
            return None
        if id(value) in self._seen:
            return b"again", list(self._seen).index(id(value))
        if (description := self._describe(value)) is not None:
            self._seen[id(value)] = value
        return description

    def _describe(self, value: Any) -> Any:
        """Reduce code, a module, a class or an object to what its behaviour depends on."""
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, ModuleType):
            return _name_and_version(value.__name__)
        if isinstance(value, type):
            return self._describe_class(value)
        if isinstance(value, FunctionType):
            return self._describe_function(value)
        if isinstance(value, HasTraits):
            traits = value.trait_get(sorted(value.traits(type="trait", derived=None, no_code=None)))
            return type(value), traits, [file_state(traits.get(name)) for name in ("file", "path")]
        if isinstance(value, property):
            return (value.fget,)
        if hasattr(value, "__wrapped__"):  # such as numba.njit, functools.cache or staticmethod
            return (value.__wrapped__,)
        try:
            value.__reduce_ex__(4)
        except Exception:
            is_ufunc = type(value).__name__ == "ufunc"
            return (value.__name__,) if is_ufunc else identity(value).encode()
        return None

    def _describe_class(self, cls: type) -> Any:
        if self._is_library(cls.__module__):
            return _name_and_version(cls.__module__), cls.__qualname__
        members = {
            name: member
            for name, member in vars(cls).items()
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
        }
        return cls.__bases__, members

    def _describe_function(self, function: FunctionType) -> Any:
        """Reduce a function to its code and the values it uses, or a library's to its name."""
        used = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # the variable has no value yet
                used.append(cell.cell_contents)
        home = function.__globals__
        if self._is_library(home.get("__name__", "")):
            return _name_and_version(home["__name__"]), function.__qualname__, used
        code = function.__code__
        names, variables = _names(code)
        used += [home[name] for name in sorted(variables) if name in home]
        used += [sys.modules[name] for name in sorted(variables) if self._is_own(name)]
        modules = [value for value in used if isinstance(value, ModuleType)]
        for module in modules:  # the list grows, so that package.module.function is found
            if not self._is_library(module.__name__):
                members = [vars(module)[name] for name in sorted(names) if name in vars(module)]
                modules += [m for m in members if isinstance(m, ModuleType) and m not in modules]
                used += members
        return code, function.__defaults__, function.__kwdefaults__, used

    def _is_own(self, module: str) -> bool:
        return module in sys.modules and not self._is_library(module)

    def _is_library(self, module: str) -> bool:
        package = module.partition(".")[0]
        if package in self._own_packages - sys.stdlib_module_names or package == "__main__":
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        installed = file.startswith((*site.getsitepackages(), site.getusersitepackages()))
        return installed or package == "acoular_loeve" or package in sys.stdlib_module_names


def _name_and_version(module: str) -> tuple[str, str]:
    return module, str(getattr(sys.modules.get(module.partition(".")[0]), "__version__", ""))


@cache
def _names(code: CodeType) -> tuple[set[str], set[str]]:
    """List all names in `code` and its inner functions, and those that are no attributes.

    Should Python rename its instructions, more names count as variables, which does no harm.
    """
    steps = [step for step in dis.get_instructions(code) if step.opcode in dis.hasname]
    names = set(code.co_names)
    variables = {step.argval for step in steps if not step.opname.endswith(("_ATTR", "_METHOD"))}
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            names |= _names(inner)[0]
            variables |= _names(inner)[1]
    return names, variables
