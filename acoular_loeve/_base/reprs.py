"""Short reprs for notebooks and the console."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

#: An array with more numbers than this is shown by its shape.
_MOST_NUMBERS = 6


def settings_repr(obj: Any) -> str:
    """Write a Traits object or a dataclass as a call, with the settings that are not the default.

    Nothing is computed or read. A class uses it as ``__repr__ = settings_repr``.
    """
    if is_dataclass(obj):
        defaults = {field.name: field.default for field in fields(obj)}
    else:  # a property such as `ref` keeps its value in the trait `_ref`
        stored = obj.traits(type="trait", derived=None)
        public = {name.lstrip("_"): name for name in stored if obj.trait(name.lstrip("_"))}
        # Traits lists a name as soon as anyone has asked for it, even in vain.
        public = {key: name for key, name in public.items() if hasattr(obj, key)}
        defaults = {key: stored[name].default_value_for(obj, name) for key, name in public.items()}
    shown = {name: _short(getattr(obj, name)) for name in defaults}
    changed = [f"{name}={text}" for name, text in shown.items() if text != _short(defaults[name])]
    return f"{type(obj).__name__}({', '.join(changed)})"


def _short(value: Any) -> str:
    """Write a value, but only the shape of a large array and the class of an Acoular object."""
    if isinstance(value, np.ndarray):
        return str(value.tolist()) if value.size <= _MOST_NUMBERS else f"<array {value.shape}>"
    if isinstance(value, dict):
        return f"<{len(value)} entries>"
    if isinstance(value, list):
        return f"[{', '.join(map(_short, value))}]"
    if type(value).__repr__ is object.__repr__:
        return f"<{type(value).__name__}>"
    return repr(value)
