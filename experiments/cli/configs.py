"""Finds a config file, picks its preset, and applies the command line's changes."""

import ast
import importlib
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from posejax.errors import PosejaxError, suggest
from posejax.settings import flatten

if TYPE_CHECKING:
    from ml_collections import ConfigDict

_FOLDER = Path(__file__).parents[1]
_BOOLEANS = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}


def packaged_configs() -> dict[str, str]:
    """Each config's name and the first line of its docstring."""
    sources = {path.stem: path.read_text(encoding="utf-8") for path in sorted(_FOLDER.glob("*.py"))}
    return {
        name: (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
        for name, source in sources.items()
        if "\ndef get_config(" in source
    }


def load_config(spec: str, overrides: Mapping[str, Any], method: Any = None) -> "ConfigDict":
    """The config for `NAME_OR_FILE[:PRESET]`, with `overrides` such as `{"data.path": "x"}`.

    `method` is the stored settings of a run's method, which then replace the preset's.
    """
    location, colon, preset = spec.rpartition(":")
    if not colon or set(preset) & set("/\\"):
        location, preset = spec, ""
    path, preset = _find(location), preset or "quick"
    get_config = runpy.run_path(str(path)).get("get_config")
    if get_config is None:
        raise PosejaxError(f"{path} is not a config: it defines no get_config(preset).")
    config = get_config(preset)
    config.name, config.preset = path.stem, preset
    if method is not None:
        config = type(config)(config.to_dict() | {"method": method})
    override(config, overrides)
    return config


def override(config: "ConfigDict", overrides: Mapping[str, Any]) -> None:
    """Sets fields from values or from text, either read as the type that the field has now."""
    assign(config, parsed(config, overrides))


def parsed(config: "ConfigDict", overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The values that `override` would set. A mistaken field or value is refused."""
    fields, known, values = flatten(config.to_dict()), _compat().settable(config.to_dict()), {}
    for field, given in overrides.items():
        if field not in known:
            raise PosejaxError(f"There is no --config.{field}. {_nearest(field, fields)}")
        try:
            values[field] = _parse(given, known[field])
        except (KeyError, TypeError, ValueError, OverflowError):
            raise PosejaxError(
                f"--config.{field} cannot be {given!r}. It takes a value like {known[field]!r}."
            ) from None
    return values


def assign(config: "ConfigDict", values: Mapping[str, Any]) -> None:
    """Sets existing fields, or whole parts, by their dotted names."""
    before = config.to_dict()
    known = _compat().settable(before)
    for field in values:
        if not any(f"{name}.".startswith(f"{field}.") for name in known):
            raise KeyError(field)
    _update(config, before, _compat().with_fields(before, values))


def _update(config: "ConfigDict", before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    """Makes the changes from `before` to `after` in place."""
    with config.unlocked(), config.ignore_type():
        for name in before.keys() - after.keys():
            del config[name]
        for name, value in after.items():
            if isinstance(value, Mapping) and isinstance(before.get(name), Mapping):
                _update(config[name], before[name], value)
            elif name not in before or repr(before[name]) != repr(value):
                config[name] = value


def _find(location: str) -> Path:
    path, known = Path(location).expanduser(), packaged_configs()
    if path.suffix == ".py" and path.is_file():
        return path
    if path.stem in known and str(path.parent) in (".", "experiments"):
        return _FOLDER / f"{path.stem}.py"
    raise PosejaxError(f"There is no config {location}. {suggest(path.stem, known)}")


def _nearest(field: str, fields: Mapping[str, Any]) -> str:
    names = [name for name in fields if not name.endswith("kind")]
    last = field.rpartition(".")[2]
    alike = [name for name in names if name.endswith(f".{last}") or name.startswith(f"{field}.")]
    hint = suggest(field, names)
    if not hint.startswith("Did"):
        hint = f"Did you mean {' or '.join(alike[:4])}?" if alike else ""
    return f"{hint} --show lists all fields.".strip()


def _parse(given: Any, current: Any) -> Any:
    if isinstance(current, tuple) and isinstance(given, list | tuple):
        return tuple(_parse(part, current[0]) if current else part for part in given)
    if current is None and not isinstance(given, str):
        return given
    if given is None or isinstance(given, list | tuple | Mapping):
        raise TypeError(given)
    text = str(given)
    if isinstance(current, bool):
        return _BOOLEANS[text.lower()]
    if isinstance(current, int):
        if not float(text).is_integer():
            raise ValueError(text)
        return int(text) if text.lstrip("+-").isdigit() else int(float(text))
    if isinstance(current, float):
        return float(text)
    if isinstance(current, tuple):
        parts = [part.strip(" '\"") for part in text.strip("()[]").split(",")]
        return tuple(_parse(part, current[0] if current else "") for part in parts if part)
    if current is None:
        try:
            return ast.literal_eval(text)
        except (SyntaxError, ValueError):
            return text
    return text


def _compat() -> Any:
    """The renamed fields. They need NumPy, which --help does not wait for."""
    return importlib.import_module("posejax.compat.fields")
