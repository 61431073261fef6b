"""Makes the runs that are missing, and then rewrites the pages from all that have finished."""

import json
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments.results import markdown, plot
from experiments.results.catalogue import RELEASED_STEPS, SHORT_TABLES, TABLES
from experiments.results.definitions import SOURCES
from experiments.tables.build import Train
from posejax import __version__
from posejax.errors import PosejaxError
from posejax.runs import folder

logger = logging.getLogger(__name__)

PAGES = ("docs/results.md", "README.md")
PLOT = "docs/accuracy.png"
BENCHMARK = "benchmarks.json"
# The seconds of a step of the authors' model under torch.compile, on two cores of a recent EPYC.
_QUOTED_STEP = 0.301

# A run's config and preset, its dataset's short name, and the fields that it sets.
Job = tuple[str, str, dict[str, str]]


def rebuild(
    workdir: Path, data: Path | None, checkout: Path, train: Train, only: Sequence[str] = ()
) -> None:
    """Trains what the results need, and rewrites their tables, the README's and the plot.

    Args:
        workdir: holds the run folders.
        data: holds the datasets, under the names in `SOURCES`.
        checkout: holds the pages.
        train: trains or resumes a run, or returns the results of a finished one.
        only: trains just the runs whose name contains any of these.
    """
    for page in PAGES:
        if not (checkout / page).is_file():
            raise PosejaxError(
                f"{checkout / page} does not exist. Run this in a checkout of posejax, or name one "
                "with --output."
            )
    every = jobs()
    # Runs of another version are refused before any time is spent.
    finished = _finished(workdir, every)
    pending = [name for name in _chosen(every, only) if name not in finished]
    paths = {name: _data_path(every[name][1], data) for name in pending}
    for number, name in enumerate(pending, 1):
        logger.info("Run %d of %d: %s", number, len(pending), name)
        spec, _, settings = every[name]
        finished[name] = train(spec, settings | paths[name], workdir / name)

    blocks = {name: markdown.full_table(table, finished) for name, table in TABLES.items()}
    blocks |= {name: markdown.short_table(table, finished) for name, table in SHORT_TABLES.items()}
    their_minutes = RELEASED_STEPS * _simlpe_step(workdir / BENCHMARK) / 60
    blocks["headline"] = markdown.headline(finished, their_minutes)
    blocks["setup"] = markdown.provenance(finished)
    for page, text in {page: markdown.filled(checkout / page, blocks) for page in PAGES}.items():
        (checkout / page).write_text(text, encoding="utf-8")
    plot.accuracy(finished, their_minutes).savefig(checkout / PLOT, dpi=150)
    print(f"Wrote {', '.join(PAGES)} and {PLOT} from {len(finished)} of {len(every)} runs.")


def jobs() -> dict[str, Job]:
    """Every run by its folder's name. It is scored under the protocols of all its tables."""
    found: dict[str, Job] = {}
    for table in TABLES.values():
        for row in table.trained:
            flags = dict(flag.split("=") for flag in (*table.flags, *row.flags))
            for seed, name in enumerate(table.folders(row)):
                job = (row.spec, table.data, flags | {"seed": str(seed)})
                settings = found.setdefault(name, job)[2]
                if "samples256" not in table.protocols:  # A synthesizer has no other.
                    wanted = {*settings.get("eval.protocols", "").split(","), *table.protocols}
                    settings["eval.protocols"] = ",".join(sorted(wanted - {""}, reverse=True))
    return found


def _simlpe_step(path: Path) -> float:
    """PyTorch's seconds for a step of siMLPe, as the benchmark found them beside these runs."""
    if not path.is_file():
        return _QUOTED_STEP
    try:
        return float(json.loads(path.read_text(encoding="utf-8"))["simlpe"])
    except (ValueError, KeyError, TypeError) as error:
        raise PosejaxError(
            f"{path} has no time for siMLPe. Write it again with: python -m experiments.benchmarks "
            f"simlpe --output={path}"
        ) from error


def _chosen(every: Mapping[str, Job], only: Sequence[str]) -> list[str]:
    for part in only:
        if not any(part in name for name in every):
            listed = "\n  ".join(every)
            raise PosejaxError(f"No run has {part!r} in its name. --only picks from:\n  {listed}")
    return [name for name in every if not only or any(part in name for part in only)]


def _data_path(dataset: str, data: Path | None) -> dict[str, str]:
    if not (source := SOURCES[dataset]):
        return {}
    if data is None or not (data / source).exists():
        raise PosejaxError(
            f"The runs on {dataset} need {source} in the folder that --data names. Put it or a "
            "link to it there, or choose other runs with --only."
        )
    return {"data.path": str(data / source)}


def _finished(workdir: Path, every: Mapping[str, Job]) -> dict[str, dict[str, Any]]:
    """The results of the runs that are trained, and scored as their tables need."""
    found = {}
    for name, (_, _, settings) in every.items():
        stored = folder.stored_settings(workdir / name)
        if stored and folder.started_by(stored) != __version__:
            raise PosejaxError(
                f"posejax {folder.started_by(stored)} started {workdir / name}, and all results "
                f"must come from {__version__}. Use a new --workdir."
            )
        if (path := workdir / name / "results.json").is_file():
            results = folder.read(path)
            wanted = set(filter(None, settings.get("eval.protocols", "").split(",")))
            same_data = (results["data"] or {}).get("fingerprint", "") == stored["data_fingerprint"]
            same_split = results["eval"]["split"] == settings.get("eval.split", "test")
            if same_data and same_split and wanted <= set(results["protocols"]):
                found[name] = results
    return found
