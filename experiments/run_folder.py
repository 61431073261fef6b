"""A run folder belongs to one run, and to one process at a time."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
from ml_collections import ConfigDict

from experiments.configs import flatten
from posejax.data.dataset import Dataset
from posejax.errors import PosejaxError
from posejax.saving import read_json, write_json

FORMAT_VERSION = 1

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
    remedy = "Use another --workdir, or delete that folder to start again."
    if (workdir / "config.json").exists():
        stored = read_json(workdir / "config.json", FORMAT_VERSION)
        if difference := _difference(stored, config, fingerprint):
            raise PosejaxError(f"{workdir} holds a different run: {difference}. {remedy}")
    elif taken := [name for name in _OURS if (workdir / name).exists()]:
        raise PosejaxError(f"{workdir} already has a {taken[0]} that is not this run's. {remedy}")
    settings = config.to_dict()
    for field in ("path", "body_model"):
        if settings["data"][field]:
            settings["data"][field] = str(Path(settings["data"][field]).expanduser().resolve())
    write(workdir / "config.json", {"data_fingerprint": fingerprint, "config": settings})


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
