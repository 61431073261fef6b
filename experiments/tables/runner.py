"""Picks runs with `--only`, and trains them one after another."""

import logging
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from experiments.tables.definitions import Run
from posejax.errors import PosejaxError

logger = logging.getLogger(__name__)

# From a `CONFIG:PRESET`, its overrides and a run folder to the content of that run's results.json.
Train = Callable[[str, Mapping[str, str], Path], dict[str, Any]]


class Job(NamedTuple):
    """One seed of a run. Its `defaults` are config fields too, which the run's own replace."""

    run: Run
    name: str
    seed: int
    defaults: Mapping[str, str]

    @property
    def folder(self) -> str:
        return f"{self.name}-seed{self.seed}"

    @property
    def settings(self) -> dict[str, str]:
        return {**self.defaults, **dict(self.run.settings), "seed": str(self.seed)}


def select(jobs: Sequence[Job], only: Sequence[str]) -> list[Job]:
    """The jobs with any of the texts in their folder's name, or all if there is no text."""
    for text in only:
        if not any(text in job.folder for job in jobs):
            listed = "\n  ".join(job.folder for job in jobs)
            raise PosejaxError(f"No run has {text!r} in its name. --only picks from:\n  {listed}")
    return [job for job in jobs if not only or any(text in job.folder for text in only)]


def require_own_folders(jobs: Sequence[Job]) -> None:
    owners: dict[str, Run] = {}
    for job in jobs:
        if (owner := owners.setdefault(job.folder, job.run)) != job.run:
            raise PosejaxError(
                f"Runs of {owner.spec} and {job.run.spec} would share the folder {job.folder}. "
                "Rename a file, or give each its own --workdir."
            )


def execute(
    jobs: Sequence[Job], workdir: Path, train: Train, failures: dict[str, str] | None = None
) -> Iterator[tuple[Job, dict[str, Any]]]:
    """Yields each job's results as it ends, so that the caller can check or store them at once.

    Given `failures`, a job that fails leaves its reason there, by its folder, and the rest go on.
    """
    for number, job in enumerate(jobs, 1):
        logger.info("Run %d of %d: %s", number, len(jobs), job.folder)
        try:
            results = train(job.run.spec, job.settings, workdir / job.folder)
        except Exception as error:  # A user's own network may raise anything.
            if failures is None:
                raise
            failures[job.folder] = str(error)
            if not isinstance(error, PosejaxError):
                failures[job.folder] = f"{type(error).__name__}: {error}"
                logger.warning("%s", traceback.format_exc().rstrip())
            logger.warning("%s failed: %s", job.folder, failures[job.folder])
            continue
        yield job, results
