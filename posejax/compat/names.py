"""Old names of modules, classes, members and arguments. Each warns, and gives today's."""

import functools
import importlib
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

# A warning points at the first caller outside these, because Python shows only a script's own.
_LIBRARIES = ("posejax.", "experiments.cli.", "dataclasses", "flax.", "importlib.")


class PosejaxDeprecationWarning(DeprecationWarning):
    """A name of an earlier release was used."""


def warn(old: str, new: str) -> None:
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(f"{old} is deprecated. Use {new}.", PosejaxDeprecationWarning, stacklevel=level)


def moved(module: str, home: str = "", /, **renamed: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module whose names have moved.

    Args:
        module: its `__name__`.
        home: the module that has all its other names now, if there is one.
        **renamed: by old name, the new dotted path, or the new name in `home` or `module`.
    """

    def get(name: str) -> Any:
        if name == "__all__" and home:
            names = vars(importlib.import_module(home))
            return [*names.get("__all__", (name for name in names if name[0] != "_")), *renamed]
        place, _, new = renamed.get(name, name).rpartition(".")
        place = place or home or module
        known = name in renamed or (home and not name.startswith("__"))
        if not (known and hasattr(found := importlib.import_module(place), new)):
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        warn(f"{module}.{name}", f"{place}.{new}")
        return getattr(found, new)

    return get


def old_member(new: str) -> Any:
    """In a class's body, `old_name = old_member("new_name")`."""

    def get(self: Any) -> Any:
        warn(f"This member of {type(self).__name__}", f"its `{new}`")
        return functools.reduce(getattr, new.split("."), self)

    return property(get, doc=f"Deprecated: use `{new}`.")


def old_keywords(**renamed: str) -> Callable[[Function], Function]:
    """Lets a function take arguments by their old names: `@old_keywords(old="new")`."""

    def decorate(function: Any) -> Any:
        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            for old in renamed.keys() & kwargs.keys():
                warn(f"The argument `{old}`", f"`{renamed[old]}`")
            return function(*args, **{renamed.get(name, name): kwargs[name] for name in kwargs})

        call.old_keywords = renamed  # type: ignore[attr-defined]
        return call

    return decorate


def old_fields(**renamed: str) -> Callable[[Any], Any]:
    """Lets a `NamedTuple`'s fields be given and read by their old names, through a subclass."""

    def decorate(cls: Any) -> Any:
        members = {name: getattr(cls, name) for name in ("__doc__", "__module__")}
        members |= {old: old_member(new) for old, new in renamed.items()}
        for name in ("__new__", "_replace"):
            members[name] = old_keywords(**renamed)(getattr(cls, name))
        return type(cls.__name__, (cls,), {**members, "__slots__": ()})

    return decorate
