"""`--mode=results`: stores the scores that the manual lacks, and rewrites its tables and plot."""

import json
from collections.abc import Sequence
from pathlib import Path

from experiments.tables import markdown, plot
from experiments.tables.benchmarks import Benchmark
from experiments.tables.definitions import Needs, needs_of
from experiments.tables.manual import TABLES
from experiments.tables.output import png
from experiments.tables.runner import Job, Train, execute, select
from experiments.tables.store import Store
from posejax.errors import PosejaxError
from posejax.runs import folder
from posejax.writing import write_files

PAGES = ("docs/results.md", "README.md")
PLOT = "docs/accuracy.png"
STORE = "docs/scores"
BENCHMARK = "benchmarks.json"


def rebuild(
    workdir: Path, data: Path | None, checkout: Path, train: Train, only: Sequence[str] = ()
) -> None:
    """Trains the runs that are missing or whose settings changed, and rewrites the pages.

    Args:
        workdir: holds the run folders.
        data: holds the datasets. Without it and `only`, nothing is trained.
        checkout: holds the pages and the stored scores.
        train: trains or resumes a run and scores it, or scores a finished one again.
        only: takes the runs whose folder's name contains any of these, whatever is stored.
    """
    for page in PAGES:
        if not (checkout / page).is_file():
            raise PosejaxError(
                f"{checkout / page} does not exist. Run this in a checkout of posejax, or name one "
                "with --output."
            )
    store, rows = Store(checkout / STORE), needs_of(TABLES.values())
    if (workdir / BENCHMARK).is_file():
        store.simlpe_step_seconds = _simlpe_step(workdir / BENCHMARK)
        store.write()
    every = [job for name, row in rows.items() for job in jobs(name, row)]
    if only:
        chosen = select(every, only)
    else:
        chosen = [job for job in every if data and store.is_due(job, rows[job.name])]
    chosen = [_with_data(job, rows[job.name].benchmark, data) for job in chosen]
    trained_before = {job.folder for job in chosen if folder.is_finished(workdir / job.folder)}
    for job, results in execute(chosen, workdir, train):
        store.add(job, rows[job.name], workdir, results, rescored=job.folder in trained_before)

    blocks = markdown.blocks(store)
    pages = {checkout / page: markdown.filled(checkout / page, blocks) for page in PAGES}
    write_files({**pages, checkout / PLOT: png(plot.accuracy(store))})
    due = [job.folder for job in every if store.is_due(job, rows[job.name])]
    print(f"Wrote {', '.join(PAGES)} and {PLOT} from {len(every) - len(due)} of {len(every)} runs.")
    if due:
        remedy = "Train them with --data, in a --workdir that does not hold them yet:"
        print(f"The others are missing, or had other settings. {remedy}", *due, sep="\n  ")


def jobs(name: str, row: Needs) -> list[Job]:
    """A row's seeds, each scored under the protocols of all the row's tables."""
    protocols = ",".join(sorted(markdown.protocols(row.columns), reverse=True))
    defaults = {"eval.protocols": protocols} if protocols else {}
    return [Job(row.run, name, seed, defaults) for seed in range(row.seeds)]


def _with_data(job: Job, benchmark: Benchmark, data: Path | None) -> Job:
    if not benchmark.file:
        return job
    if data is None or not (data / benchmark.file).exists():
        raise PosejaxError(
            f"The runs on {benchmark.title} need {benchmark.file} in the folder that --data names. "
            "Put it or a link to it there, or choose other runs with --only."
        )
    return job._replace(defaults={**job.defaults, "data.path": str(data / benchmark.file)})


def _simlpe_step(path: Path) -> float:
    """PyTorch's seconds for a step of siMLPe, as the benchmark found them beside these runs."""
    try:
        return float(json.loads(path.read_text(encoding="utf-8"))["simlpe"])
    except (ValueError, KeyError, TypeError) as error:
        raise PosejaxError(
            f"{path} has no time for siMLPe. Write it again with: python -m experiments.benchmarks "
            f"simlpe --output={path}"
        ) from error
