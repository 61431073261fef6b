"""A run folder belongs to one run, and to one process at a time."""

import contextlib
import dataclasses
import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from posejax import __version__
from posejax.compat.migrations import migrate
from posejax.data.dataset import Dataset
from posejax.errors import PosejaxError
from posejax.inference.model import Model
from posejax.inference.provenance import Provenance
from posejax.inference.saving import DamagedError, as_json, read_json
from posejax.registry import require_kinds
from posejax.runs.recipes import Recipe, as_recipe, from_preset
from posejax.settings import flatten
from posejax.writing import write_file

logger = logging.getLogger(__name__)

FORMAT_VERSIONS = {"config.json": 2, "training.json": 1, "results.json": 1}

_FIRST_VERSION = "0.1.0"  # It did not record itself.
_VERSIONS_THAT_KEPT_COPIES = (_FIRST_VERSION, "0.2.0")
_REMEDY = "Use another --workdir, or delete that folder to start again."
_RESTORE = "Restore it from a copy, or use another folder."
_OURS = ("checkpoints", "errors.npz", "model", "report.html", "results.json", "training.json")
# These may change between commands without making it another run. The data's fingerprint stands
# in for where it lies and how it was read.
_FREE = ("eval.", "data.")
_LENGTH = re.compile(r"its config\S*(steps|epochs|iterations) is")


@contextlib.contextmanager
def locked(workdir: Path) -> Iterator[None]:
    if workdir.exists() and not workdir.is_dir():
        raise PosejaxError(f"{workdir} is a file. Give --workdir a folder.")
    workdir.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(workdir / ".lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise PosejaxError(
            f"Another process is working in {workdir}. Wait for it, or use another --workdir."
        ) from None
    try:
        yield
    finally:
        lock.release()


def claim(workdir: Path, recipe: Recipe, dataset: Dataset | None) -> None:
    """Records the run in config.json, or refuses if the folder holds a different one."""
    fingerprint, stored = dataset.fingerprint if dataset else "", stored_settings(workdir)
    if stored:
        before = stored.get("data_fingerprint", "")
        same_data = dataset is not None and dataset.has_fingerprint(before)
        if difference := _difference(stored, recipe, before if same_data else fingerprint):
            raise _refusal(workdir, difference)
    elif taken := [name for name in _OURS if (workdir / name).exists()]:
        raise PosejaxError(f"{workdir} already has a {taken[0]} that is not this run's. {_REMEDY}")
    version = started_by(stored) if stored else __version__
    document = {"started_by": version, "data_fingerprint": fingerprint, "config": recipe.settings()}
    write(workdir / "config.json", document)


def stored_settings(workdir: Path) -> dict[str, Any]:
    """The content of config.json, or nothing for a new run."""
    return read(workdir / "config.json") if (workdir / "config.json").is_file() else {}


def started_by(stored: dict[str, Any]) -> str:
    return stored.get("started_by", _FIRST_VERSION)


def recipe_as_started(workdir: Path, stored: dict[str, Any], recipe: Recipe) -> Recipe:
    """`recipe`, with the method of a run that another version started from the same preset.

    Presets improve between versions, and the same call must still resume its run. The fields that
    the user set keep their values, so that a real difference is still refused.
    """
    settings, now, version = stored.get("config", {}), _fixed(recipe), started_by(stored)
    recipe = recipe.resuming(settings)
    if not stored or version == __version__ or not _same_preset(settings, now):
        return recipe
    try:
        preset = _fixed(from_preset(recipe.title, recipe.changes))
    except PosejaxError:  # It is the user's own config.
        return recipe
    started: Any = from_preset(
        recipe.title, recipe.changes, as_recipe(settings).settings()["method"]
    )
    kept = dataclasses.replace(recipe, **{"method": started.method})
    before = _fixed(kept)
    for field in now | preset:  # What was edited in the recipe itself is the user's too.
        edited = now.get(field) not in (preset.get(field), before.get(field))
        if edited and field.startswith("method."):
            raise _refusal(workdir, _changed(field, before, now))
    if before != _fixed(recipe):
        logger.info("This run keeps the settings with which posejax %s started it.", version)
    return kept


def data_as_started(stored: dict[str, Any], dataset: Dataset) -> Dataset:
    """`dataset`, with its copies put back for a run that was started with them unknowingly."""
    if not (stored and dataset.copies and started_by(stored) in _VERSIONS_THAT_KEPT_COPIES):
        return dataset
    whole = dataset.with_copies()
    if dataset.keeps_copies or whole.fingerprint != stored.get("data_fingerprint"):
        return dataset
    logger.warning(
        "posejax %s started this run with those copies in its training data, and it keeps them. "
        "For a run without them, use a new --workdir.",
        started_by(stored),
    )
    return whole


def with_provenance(model: Model, workdir: Path, dataset: Dataset) -> Model:
    """A model that was saved with no record of its training clips gets it from its own data."""
    if model.provenance is not None:
        return model
    whole = dataset.with_copies()
    if whole.fingerprint != stored_settings(workdir).get("data_fingerprint"):
        return model
    return model.with_provenance(Provenance.of(whole))


def with_start(model: Model, recipe: Recipe) -> Model:
    """Adds the starting model's provenance, which posejax 0.3.0 did not keep in fine-tuning."""
    if model.provenance is None or model.provenance.start or model.task != "humanoid":
        return model
    try:
        start = recipe.starting_model()
    except PosejaxError as error:
        logger.warning(
            "The starting model does not open, so its training clips may be scored. %s", error
        )
        return model
    if start is None:
        return model
    return model.with_provenance(dataclasses.replace(model.provenance, start=start.provenance))


def without_seed(workdir: Path) -> dict[str, Any]:
    """What the runs of one setting share: all that was fixed as they began, but for the seed."""
    stored = stored_settings(workdir)
    fields = flatten(stored.get("config", {})) | {"trained on": stored.get("data_fingerprint")}
    kept = {f: value for f, value in fields.items() if f != "seed" and not f.startswith(_FREE)}
    return kept if stored else {}


def identity(recipe: Recipe, dataset: Dataset | None) -> str:
    """All that makes this run the run that it is."""
    return f"{sorted(_fixed(recipe).items())} {dataset and dataset.fingerprint}"


def is_finished(workdir: Path) -> bool:
    return (workdir / "model" / "model.json").exists() and (workdir / "config.json").exists()


def stored_results(workdir: Path) -> dict[str, Any]:
    """The content of results.json, or nothing if it is missing or damaged."""
    if not (path := workdir / "results.json").exists():
        return {}
    try:
        return read(path)
    except DamagedError:
        logger.warning("%s is damaged. Scoring the run, as with --mode=eval, rewrites it.", path)
        return {}


def stored_data(workdir: Path) -> dict[str, Any]:
    """The run's `data` fields, or nothing if its config.json is missing or damaged."""
    try:
        return stored_settings(workdir).get("config", {}).get("data", {})
    except DamagedError as error:
        logger.warning("The training data's fps, up and joints are not known: %s", error)
        return {}


def read_recipe(workdir: Path) -> Recipe:
    if not (stored := stored_settings(workdir)):
        raise PosejaxError(f"{workdir} has no config.json. Give --workdir the folder of a run.")
    return recipe_in(stored)


def recipe_in(stored: dict[str, Any]) -> Recipe:
    """From the migrated content of a config.json."""
    require_kinds(stored.get("config"), "--config")
    return as_recipe(stored.get("config"))


def read(path: Path) -> dict[str, Any]:
    remedy = _RESTORE if path.name == "config.json" else "Write it again with --mode=eval."
    return migrate(path.name, read_json(path, FORMAT_VERSIONS[path.name], remedy))


def write(path: Path, document: dict[str, Any]) -> None:
    write_file(path, as_json({"format_version": FORMAT_VERSIONS[path.name], **document}))


def _fixed(recipe: Recipe) -> dict[str, Any]:
    fields = flatten(recipe.settings())
    return {field: value for field, value in fields.items() if not field.startswith(_FREE)}


def _same_preset(settings: dict[str, Any], now: dict[str, Any]) -> bool:
    return all(settings.get(field) == now[field] for field in ("name", "preset"))


def _changed(field: str, before: dict[str, Any], now: dict[str, Any]) -> str:
    return f"its config.{field} is {before.get(field)!r}, not {now.get(field)!r}"


def _refusal(workdir: Path, difference: str) -> PosejaxError:
    longer = f" To train it for longer, give --config.start={workdir} and another --workdir."
    hint = longer if _LENGTH.match(difference) and is_finished(workdir) else ""
    return PosejaxError(f"{workdir} holds a different run: {difference}. {_REMEDY}{hint}")


def _difference(stored: dict[str, Any], recipe: Recipe, fingerprint: str) -> str | None:
    settings, now = stored.get("config", {}), _fixed(recipe)
    # Another config's network may be unknown here, so names are compared before it is built.
    before = _fixed(as_recipe(settings)) if _same_preset(settings, now) else settings
    for field in ["name", "preset", *before, *now]:
        if before.get(field) != now.get(field):
            return _changed(field, before, now)
    if stored.get("data_fingerprint") == fingerprint:
        return None
    then = flatten(settings.get("data", {}))
    for field, value in flatten(recipe.data).items():
        if field not in ("path", "name") and (then.get(field) or None) != (value or None):
            return f"its config.data.{field} is {then.get(field)!r}, not {value!r}"
    other = f"it was trained on other data, then at {then.get('path') or 'no path'}"
    if started_by(stored) == __version__:
        return other
    return (
        f"{other}, or on the same files as posejax {started_by(stored)} read and split them. Its "
        "model still works with --mode=eval and --mode=predict"
    )
