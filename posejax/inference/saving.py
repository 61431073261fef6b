"""Saved models: a folder with `model.json` and `arrays.npz`, which can be moved anywhere."""

import importlib
import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from posejax import __version__, registry
from posejax.compat.migrations import migrate
from posejax.errors import PosejaxError
from posejax.paths import local_path
from posejax.writing import write_files

if TYPE_CHECKING:
    from posejax.inference.behaviour import Probe

FORMAT_VERSION = 3
SHIPPED = Path(__file__).parents[1] / "shipped" / "humanoid"

_FILES = {"model.json", "arrays.npz"}
_REBUILD = (
    "Copy the whole folder again, or rerun the training command, which rewrites the model from the "
    "checkpoints."
)


class DamagedError(PosejaxError):
    """A stored file cannot be read. A run rebuilds such a file from its checkpoints."""


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Writes a model to a folder that `load` opens: a new or empty one, or an earlier model's.

    Hidden files in it stay, and a failed write keeps the earlier model.
    """
    folder = Path(os.path.realpath(local_path(path, "the model's folder")))
    names = {file.name for file in folder.glob("[!.]*")}
    if folder.is_file() or (names and not (names <= _FILES and _holds_a_model(folder))):
        raise PosejaxError(f"{folder} holds something other than a model. Save to a new folder.")
    from posejax.inference.behaviour import Probe  # It needs JAX, and this module does not.

    write_model(model, folder, Probe(model, folder))


def write_model(model: Any, folder: Path, probe: "Probe") -> None:
    """Writes the model's two files over any in `folder`, and touches nothing else."""
    arrays: dict[str, Any] = {}
    description = _extract_arrays(registry.describe(model), arrays, "")
    document = {"format_version": FORMAT_VERSION, "posejax": __version__, "model": description}
    document["behaviour"] = probe.record(model.weights)
    # model.json comes last, as it marks the folder as a model.
    write_files(
        {
            folder / "arrays.npz": lambda file: np.savez(file, **arrays),
            folder / "model.json": as_json(document),
        }
    )


def _holds_a_model(folder: Path) -> bool:
    """Whether its model.json is posejax's: other libraries use that name too."""
    try:
        return "model" in read_json(folder / "model.json", sys.maxsize)
    except PosejaxError:
        return False


def load(path: str | os.PathLike[str]) -> Any:
    """Opens the model of a run folder, a `model/` folder on its own, or the shipped "humanoid".

    A folder of that name wins. A model whose code now gives other outputs is refused.

    Returns:
        A `Predictor` or a `BodyPredictor` for forecasts, and a `Synthesizer` for cVAE-GAIL.
    """
    folder = local_path(path, "the model's folder")
    if path == SHIPPED.name and not folder.is_dir():
        folder = SHIPPED
    if (folder / "model" / "model.json").is_file():
        folder = folder / "model"
    if not (folder / "model.json").is_file():
        remedy = (
            "Its training has not finished; run the training command again to resume it."
            if (folder / "config.json").is_file()
            else "Give the folder of a finished run, or the model/ folder inside it."
        )
        raise PosejaxError(f"There is no saved model in {folder}. {remedy}")
    # The shipped model is released with its code, and tests hold the two together.
    return _read(folder, check_code=folder != SHIPPED)


def holds(folder: Path, model: Any) -> bool:
    """Whether the model in `folder` has the weights of `model` or, if it has none, its method."""

    def content(model: Any) -> tuple[str, dict[str, bytes]]:
        arrays: dict[str, Any] = {}
        rest = _extract_arrays(registry.describe(model.weights or model.method), arrays, "")
        return json.dumps(rest, sort_keys=True), {name: x.tobytes() for name, x in arrays.items()}

    return content(_read(folder, check_code=False)) == content(model)


def _read(folder: Path, check_code: bool) -> Any:
    document = read_json(folder / "model.json", FORMAT_VERSION, _REBUILD)
    try:
        document, where = migrate("model.json", document), f"{folder / 'model.json'}: model"
        # Each kind of model is registered by the module of its name.
        if (kind := document["model"]["kind"]) in ("predictor", "body_predictor", "synthesizer"):
            importlib.import_module(f"posejax.inference.{kind}")
        with np.load(folder / "arrays.npz", allow_pickle=False) as arrays:
            description = _insert_arrays(document["model"], arrays)
        registry.require_kinds(description, where)
        model = registry.build(description, where)
        if check_code:
            from posejax.inference.behaviour import check_model

            check_model(model, document.get("behaviour", {}), folder)
        return model
    except PosejaxError:
        raise
    except Exception as error:  # zipfile and NumPy have no one error type for a damaged file.
        raise DamagedError(f"The model in {folder} is damaged ({error}). {_REBUILD}") from error


def as_json(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=1, ensure_ascii=False) + "\n"


def read_json(path: Path, newest_version: int, remedy: str = "") -> dict[str, Any]:
    """Reads one of our JSON files, unless a later posejax wrote it in a newer format."""
    try:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(document["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedError(
            f"{path} is missing, damaged or not posejax's ({error}). {remedy}"
        ) from error
    if version > newest_version:
        raise PosejaxError(
            f"{path} has format version {version}, and posejax {__version__} reads up to version "
            f"{newest_version}. Upgrade posejax to open it."
        )
    return document


def _extract_arrays(value: Any, arrays: dict[str, Any], path: str) -> Any:
    if isinstance(value, Mapping):
        return {key: _extract_arrays(item, arrays, f"{path}{key}/") for key, item in value.items()}
    if isinstance(value, tuple):
        return [_extract_arrays(item, arrays, f"{path}{i}/") for i, item in enumerate(value)]
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "__array__"):
        arrays[path.rstrip("/")] = np.asarray(value)
        return {"$array": path.rstrip("/")}
    return value


def _insert_arrays(value: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    if isinstance(value, dict):
        if "$array" in value:
            return arrays[value["$array"]]
        return {key: _insert_arrays(item, arrays) for key, item in value.items()}
    if isinstance(value, list):
        return [_insert_arrays(item, arrays) for item in value]
    return value
