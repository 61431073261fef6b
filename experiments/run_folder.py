"""A run folder belongs to one run, and to one process at a time."""

import contextlib
import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import filelock
from ml_collections import ConfigDict

from experiments.cli.configs import assign, flatten, packaged_configs
from posejax import __version__
from posejax.data.dataset import Dataset
from posejax.errors import PosejaxError
from posejax.inference.saving import read_json, write_json

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1

_FIRST_VERSION = "0.1.0"  # It did not record itself.
_REMEDY = "Use another --workdir, or delete that folder to start again."
_OURS = ("checkpoints", "model", "report.html", "results.json", "training.json")
# These may change between commands without making it another run. The data's fingerprint stands
# in for where it lies.
_FREE = ("eval.", "data.path", "data.name", "data.body_model")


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


def claim(workdir: Path, config: ConfigDict, dataset: Dataset | None) -> None:
    """Records the run in config.json, or refuses if the folder holds a different one."""
    fingerprint = dataset.fingerprint if dataset else ""
    version = __version__
    if (workdir / "config.json").exists():
        stored = read(workdir / "config.json")
        version = stored.get("started_by", _FIRST_VERSION)
        if difference := _difference(stored, config, fingerprint):
            raise PosejaxError(f"{workdir} holds a different run: {difference}. {_REMEDY}")
    elif taken := [name for name in _OURS if (workdir / name).exists()]:
        raise PosejaxError(f"{workdir} already has a {taken[0]} that is not this run's. {_REMEDY}")
    settings = config.to_dict()
    for field in ("path", "body_model"):
        if settings["data"][field]:
            settings["data"][field] = str(Path(settings["data"][field]).expanduser().resolve())
    document = {"started_by": version, "data_fingerprint": fingerprint, "config": settings}
    write(workdir / "config.json", document)


def keep_recipe(config: ConfigDict, stored: dict[str, Any], given: Iterable[str]) -> None:
    """Gives `config` the method of a run that another version started from the same preset.

    Presets improve between versions, and the same command must still resume its run. `stored` is
    that run's config.json, or empty. The fields `given` by flags keep their values, so that
    `claim` refuses a real difference.
    """
    version, before = stored.get("started_by", _FIRST_VERSION), stored.get("config", {})
    alike = all(before.get(field) == config[field] for field in ("name", "preset"))
    if version == __version__ or not alike or config.name not in packaged_configs():
        return
    now, then = flatten(config.to_dict()), flatten(before)
    given = [field for field in given if not field.startswith(_FREE)]
    if newer := [field for field in given if field not in then]:
        raise PosejaxError(f"posejax {version} started this run, without {newer[0]}. {_REMEDY}")
    config.method = ConfigDict(_with_tuples(before["method"]))
    assign(config, {field: now[field] for field in given})
    if any(now.get(field) != value for field, value in flatten(config.to_dict()).items()):
        logger.info("This run keeps the settings with which posejax %s started it.", version)


def stored_settings(workdir: Path) -> dict[str, Any]:
    return read(workdir / "config.json") if (workdir / "config.json").is_file() else {}


def identity(config: ConfigDict, dataset: Dataset | None) -> str:
    """All that makes this run the run that it is."""
    fixed = {f: value for f, value in flatten(config.to_dict()).items() if not f.startswith(_FREE)}
    return f"{sorted(fixed.items())} {dataset and dataset.fingerprint}"


def is_finished(workdir: Path) -> bool:
    return (workdir / "model" / "model.json").exists() and (workdir / "training.json").exists()


def read_config(workdir: Path) -> ConfigDict:
    if not (workdir / "config.json").is_file():
        raise PosejaxError(f"{workdir} has no config.json. Give --workdir the folder of a run.")
    return ConfigDict(_with_tuples(read(workdir / "config.json")["config"]))


def read(path: Path) -> dict[str, Any]:
    return read_json(path, FORMAT_VERSION)


def write(path: Path, document: dict[str, Any]) -> None:
    write_json({"format_version": FORMAT_VERSION, **document}, path)


def _difference(stored: dict[str, Any], config: ConfigDict, fingerprint: str) -> str | None:
    before, now = flatten(stored.get("config", {})), flatten(config.to_dict())
    # A field that is newer than the folder is not a difference.
    for field in ["name", "preset", *before]:
        if not field.startswith(_FREE) and before.get(field) != now.get(field):
            return f"its config.{field} is {before.get(field)!r}, not {now.get(field)!r}"
    if stored.get("data_fingerprint") != fingerprint:
        return f"it was trained on other data, then at {before.get('data.path') or 'no path'}"
    return None


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_tuples(item) for name, item in value.items()}
    return tuple(value) if isinstance(value, list) else value
