"""Finds a config file, picks its preset, and applies the command line's changes."""

import ast
import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from posejax.errors import PosejaxError, suggest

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


def load_config(spec: str, overrides: Mapping[str, str]) -> "ConfigDict":
    """The config for `NAME_OR_FILE[:PRESET]`, with `overrides` such as `{"data.path": "x"}`."""
    location, colon, preset = spec.rpartition(":")
    if not colon or set(preset) & set("/\\"):
        location, preset = spec, ""
    path, preset = _find(location), preset or "quick"
    get_config = runpy.run_path(str(path)).get("get_config")
    if get_config is None:
        raise PosejaxError(f"{path} is not a config: it defines no get_config(preset).")
    config = get_config(preset)
    config.name, config.preset = path.stem, preset
    override(config, overrides)
    return config


def override(config: "ConfigDict", overrides: Mapping[str, str]) -> None:
    """Sets fields from text, which is read as the type that the field has now."""
    fields = flatten(config.to_dict())
    for field, text in overrides.items():
        if field not in fields:
            raise PosejaxError(f"There is no --config.{field}. {_nearest(field, fields)}")
        try:
            assign(config, {field: _parse(text, fields[field])})
        except (KeyError, ValueError, OverflowError):
            raise PosejaxError(
                f"--config.{field} cannot be {text!r}. It takes a value like {fields[field]!r}."
            ) from None


def assign(config: "ConfigDict", values: Mapping[str, Any]) -> None:
    """Sets existing fields by their dotted names."""
    for field, value in values.items():
        *parents, name = field.split(".")
        owner = config
        for parent in parents:
            owner = owner[parent]
        if name not in owner:
            raise KeyError(field)
        with owner.ignore_type():
            owner[name] = value


def flatten(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted names to values. Sequences become tuples, whether from a config or from JSON."""
    fields: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            fields |= flatten(value, f"{prefix}{name}.")
        else:
            fields[prefix + name] = tuple(value) if isinstance(value, list) else value
    return fields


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


def _parse(text: str, current: Any) -> Any:
    if isinstance(current, bool):
        return _BOOLEANS[text.lower()]
    if isinstance(current, int):
        if not float(text).is_integer():
            raise ValueError(text)
        return int(float(text))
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
