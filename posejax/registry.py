"""Dataclasses to plain data and back, by name: how configs and saved models avoid pickles.

`describe(GruPolicy(width=64))` is `{"kind": "gru_policy", "width": 64, ...}`, and `build` is its
inverse. Only registered classes are ever built, and each field is checked against its annotation.
"""

import dataclasses
import importlib
import math
import pkgutil
import time
import types
import typing
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, TypeVar

from posejax.errors import PosejaxError, require_choice, suggest
from posejax.geometry.skeleton import Skeleton

Class = TypeVar("Class", bound=type)

Positive = Annotated[int, "at least 1", lambda value: value >= 1]
Count = Annotated[int, "at least 0", lambda value: value >= 0]
Fraction = Annotated[float, "between 0 and 1", lambda value: 0 <= value <= 1]

IMPORTED_AT = time.time()  # No registered class was defined before this.

_CLASSES: dict[str, type] = {"skeleton": Skeleton}
_KINDS: dict[type, str] = {Skeleton: "skeleton"}
_LINEN_FIELDS = ("parent", "name")


class _UnknownNameError(PosejaxError):
    """A description has a kind that is not registered, or a field that its class lacks."""


def register(kind: str) -> Callable[[Class], Class]:
    """Lets a dataclass or Linen module appear in configs and saved models as `kind`."""

    def decorate(cls: Class) -> Class:
        _CLASSES[kind], _KINDS[cls] = cls, kind
        return cls

    return decorate


def builtin_kind(cls: type) -> str:
    """The kind of one of posejax's own registered classes; empty for any other class."""
    return _KINDS.get(cls, "") if cls.__module__.startswith("posejax.") else ""


def user_kinds() -> set[str]:
    """The kinds that code outside posejax has registered."""
    return {kind for kind, cls in _CLASSES.items() if not builtin_kind(cls)}


def describe(value: Any) -> Any:
    """Nested dicts and tuples for a registered object. Arrays are left as they are."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        if type(value) not in _KINDS:
            raise TypeError(f"Decorate {type(value).__name__} with @register to save it.")
        fields = {name: describe(getattr(value, name)) for name in _field_names(type(value))}
        return {"kind": _KINDS[type(value)], **fields}
    if isinstance(value, Mapping):
        return {key: describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(describe(item) for item in value)
    return value


def build(description: Any, where: str = "config") -> Any:
    """The object that `describe` described. `where` names it in error messages.

    Only a description with an unknown kind or field is read as one with deprecated names.
    """
    try:
        return _build(description, where)
    except _UnknownNameError:
        from posejax.compat.fields import upgrade  # It imports this module.

    return _build(upgrade(description, user_kinds()), where)


def require_kinds(description: Any, where: str) -> None:
    """Checks that every kind is registered, so that none is taken for a deprecated one of ours.

    It is for stored descriptions, which have today's names once they are migrated.
    """
    if isinstance(description, list | tuple):
        for item in description:
            require_kinds(item, where)
    elif isinstance(description, Mapping):
        if "kind" in description:
            _find(description["kind"], where)
        for key, item in description.items():
            require_kinds(item, f"{where}.{key}")


def _build(description: Any, where: str) -> Any:
    if isinstance(description, list | tuple):
        return tuple(_build(item, where) for item in description)
    if not isinstance(description, Mapping):
        return description
    fields = {key: _build(item, f"{where}.{key}") for key, item in description.items()}
    if "kind" not in fields:
        return fields
    cls = _find(fields.pop("kind"), where)
    names = _field_names(cls)
    for name, value in fields.items():
        if name not in names:
            raise _UnknownNameError(f"{where} has no field {name!r}. {suggest(name, names)}")
        owner = next(base for base in cls.__mro__ if name in vars(base).get("__annotations__", ()))
        _check(value, owner.__annotations__[name], f"{where}.{name}")
    return cls(**fields)


def _field_names(cls: type) -> list[str]:
    names = [field.name for field in dataclasses.fields(cls)]
    is_linen = all(name in names for name in _LINEN_FIELDS)
    return [name for name in names if not (is_linen and name in _LINEN_FIELDS)]


def _find(kind: str, where: str) -> type:
    if kind not in _CLASSES:
        # Classes register when their module is imported.
        for package in ("posejax.models", "posejax.methods"):
            folder = importlib.import_module(package).__path__
            for module in pkgutil.walk_packages(folder, f"{package}."):
                importlib.import_module(module.name)
    if kind not in _CLASSES:
        raise _UnknownNameError(
            f"{where} is of the unknown kind {kind!r}. If it is your own, give its file with "
            f"--config, or import it first. {suggest(kind, _CLASSES)}"
        )
    return _CLASSES[kind]


def _check(value: Any, annotation: Any, where: str) -> None:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if isinstance(value, float) and not math.isfinite(value):
        raise PosejaxError(f"{where} must be a finite number, not {value}.")
    if origin is Literal:
        require_choice(where, value, arguments)
    if origin is Annotated and not arguments[2](value):
        raise PosejaxError(f"{where} must be {arguments[1]}, not {value}.")
    if origin in (typing.Union, types.UnionType) and value is not None and len(arguments) == 2:
        _check(value, arguments[0], where)
