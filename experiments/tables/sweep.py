"""`--mode=sweep`: one config with several seeds and over a grid, ranked on validation."""

import dataclasses
import functools
import itertools
import os
import re
import shlex
import statistics
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import posejax
import posejax_datasets
from experiments.cli.configs import load_config, parsed
from experiments.tables.compare import differing_conditions
from experiments.tables.definitions import Run
from experiments.tables.runner import Job, execute, require_own_folders, select
from experiments.tables.scores import RunScores, Summary, data_notes
from posejax.errors import PosejaxError, suggest
from posejax.paths import local_path
from posejax.runs import reporting
from posejax.runs.fitting import Data, as_dataset
from posejax.viz.tables import Cell, Table

__all__ = ["Ranking", "Trial", "sweep"]

_HIGHER_IS_BETTER = re.compile("apd|plausible|.*accuracy")
_OUTER_COMMA = re.compile(r",(?![^(\[]*[)\]])")


class Trial(NamedTuple):
    """One setting of the grid: its fields, its score over seeds, and its finished runs."""

    settings: dict[str, Any]
    mean: float
    deviation: float | None
    folders: list[Path]


@dataclasses.dataclass(frozen=True, repr=False)
class Ranking:
    """What `sweep` returns. It prints as its table.

    Attributes:
        trials: the settings that have a finished run, the best first.
        failures: the reason for each run that failed, by its folder's name.
        table: the same, to show.
        records: the score of each run, for other programs to read.
    """

    trials: Sequence[Trial]
    failures: Mapping[str, str]
    table: Table
    records: Table

    def __repr__(self) -> str:
        return self.table.to_text()

    def _repr_html_(self) -> str:
        return self.table.to_html()


def sweep(
    config: str,
    data: Data = None,
    *,
    workdir: str | os.PathLike[str],
    grid: Mapping[str, Iterable[Any]] | None = None,
    seeds: Iterable[int] = (0,),
    changes: Mapping[str, Any] | None = None,
    only: Sequence[str] = (),
    protocol: str = "",
    metric: str = "",
) -> Ranking:
    """Trains every setting of a grid with every seed, and ranks the settings on validation.

    Finished runs are not trained again, and one that fails does not stop the rest.

    Args:
        config: a config's name or file, with any preset, such as `"mixer:quick"`.
        data: as for `posejax.fit`. By default it is what the config's `data` fields name.
        workdir: holds a folder for each run.
        grid: the values of each config field, as in `{"method.policy.width": [32, 64]}`.
        seeds: each setting is trained once with each.
        changes: config fields for every run.
        only: keeps the runs whose folder's name contains any of these.
        protocol: to rank under; by default the one with the most windows.
        metric: to rank by; by default the first that all the runs have.
    """
    place, common = local_path(workdir, "workdir"), {"eval.split": "validation", **(changes or {})}
    if place.exists() and not place.is_dir():
        raise PosejaxError(f"{place} cannot be used as a folder. Give another --workdir.")
    seeds, settings = list(dict.fromkeys(seeds)), _settings(config, grid or {}, changes or {})
    if not seeds:
        raise PosejaxError("A sweep needs a seed, as in seeds=[0, 1, 2].")
    if data is not None and any(f.startswith("data.") for f in [*common, *(grid or {})]):
        raise PosejaxError("The data is given, so the config's data fields cannot be set too.")
    every = [Job(run, run.name(""), seed, common) for seed in seeds for run in settings]
    require_own_folders(every)
    jobs = select(every, [only] if isinstance(only, str) else only)
    if common["eval.split"] != "validation" and len({job.run for job in jobs}) > 1:
        raise PosejaxError(
            "Settings are ranked on validation, never on test. Leave out --config.eval.split, or "
            "pick the one setting to score with --only."
        )

    @functools.lru_cache(maxsize=1)
    def load(**source: Any) -> posejax.Dataset:
        return posejax_datasets.load(**source)

    def train(spec: str, fields: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        recipe = posejax.recipe(spec, fields)
        dataset = as_dataset(data, recipe.any_skeletons)
        if dataset is None and recipe.needs_data:
            dataset = load(**recipe.source)
        model = posejax.fit(recipe, dataset, folder)
        earlier = reporting.results_like(folder, recipe, dataset)
        return earlier or posejax.evaluate(model, dataset, workdir=folder, **recipe.eval).results

    failures: dict[str, str] = {}
    results = list(execute(jobs, place, train, failures))
    if not results:
        raise PosejaxError(f"Every run failed. The first: {next(iter(failures.values()))}")
    protocol, metric = _criterion([document for _, document in results], protocol, metric)
    scores = [(job, RunScores(place / job.folder, found, protocol)) for job, found in results]
    return _ranking(config, scores, settings, metric, failures)


def parse_grid(flags: Sequence[str]) -> dict[str, list[str]]:
    """From each `FIELD=A,B`. A value in brackets is one tuple."""
    grid: dict[str, list[str]] = {}
    for flag in flags:
        field, equals, values = flag.removeprefix("config.").partition("=")
        if not (field and equals):
            raise PosejaxError(f"--grid cannot be {flag!r}. Write it as --grid=FIELD=A,B.")
        grid.setdefault(field, []).extend(value.strip() for value in _OUTER_COMMA.split(values))
    return grid


def _settings(
    spec: str, grid: Mapping[str, Iterable[Any]], changes: Mapping[str, Any]
) -> dict[Run, dict[str, Any]]:
    """Each point of the grid. A mistaken field or value is refused before anything is trained."""
    if not isinstance(spec, str):
        raise PosejaxError('A sweep takes the name or the file of a config, such as "mixer:quick".')
    if "seed" in {*grid, *changes}:
        raise PosejaxError("Give a sweep its seeds with --seeds, such as --seeds=0,1,2.")
    config, axes = load_config(spec, changes), []
    for field, values in grid.items():
        if field == "eval.split":
            raise PosejaxError("Settings are ranked on validation. Take eval.split off the grid.")
        if field in changes:
            raise PosejaxError(f"{field} is on the grid. Leave out --config.{field}.")
        listed = (
            list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        )
        if not listed:
            raise PosejaxError(f"The grid needs a list of values for {field}, not {values!r}.")
        axes.append([parsed(config, {field: value})[field] for value in listed])
    whole = f"{spec.removesuffix(f':{config.preset}')}:{config.preset}"
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*axes)]
    # Sorted, so that the order of the flags does not change a run's folder.
    return {Run(whole, tuple(sorted((f, _text(v)) for f, v in p.items()))): p for p in points}


def _text(value: Any) -> str:
    """As a flag gives it."""
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)


def _criterion(results: Sequence[dict[str, Any]], protocol: str, metric: str) -> tuple[str, str]:
    """The protocol and the metric to rank by, from those that every run has."""
    each = [dict.fromkeys((r["protocol"], r["metric"]) for r in run["metrics"]) for run in results]
    shared = [pair for pair in each[0] if all(pair in pairs for pairs in each)]
    for flag, wanted, place in (("protocol", protocol, 0), ("metric", metric, 1)):
        names = dict.fromkeys(pair[place] for pair in shared)
        if wanted and wanted not in names:
            raise PosejaxError(f"Not every run has the --{flag} {wanted}. {suggest(wanted, names)}")
        shared = [pair for pair in shared if wanted in ("", pair[place])]
    if not shared:
        raise PosejaxError("The runs share no metric to be ranked by. Sweep them separately.")
    windows = results[0].get("windows", {})
    return max((p for p in shared if p[1] == shared[0][1]), key=lambda p: windows.get(p[0], 0))


def _ranking(
    config: str,
    scores: Sequence[tuple[Job, RunScores]],
    settings: Mapping[Run, dict[str, Any]],
    metric: str,
    failures: Mapping[str, str],
) -> Ranking:
    runs = {job.folder: run for job, run in scores}
    value = {name: statistics.fmean(run.means(metric).values()) for name, run in runs.items()}
    trials, first = [], scores[0][1]
    for setting, fields in settings.items():
        if names := [job.folder for job, _ in scores if job.run == setting]:
            mean, deviation = Summary.of(value[name] for name in names)
            assert mean is not None
            trials.append(Trial(fields, mean, deviation, [runs[name].folder for name in names]))
    higher = bool(_HIGHER_IS_BETTER.fullmatch(metric))
    trials.sort(key=lambda trial: trial.mean, reverse=higher)
    digits, fields = 6 if 0 < min(value.values()) < 0.01 else 3, trials[0].settings
    rows: list[list[Cell]] = [
        [rank, *map(_text, t.settings.values()), Summary(*t[1:3]).text(digits), len(t.folders)]
        for rank, t in enumerate(trials, 1)
    ]
    frames = max(frame or 0 for frame in first.means(metric))
    notes = [
        f"{'Higher' if higher else 'Lower'} is better. A score is the mean "
        f"{f'over {frames} frames, and ' * bool(frames)}over seeds ± their standard deviation.",
        f"Rank 1 is in {shlex.join(map(str, trials[0].folders))}.",
        *(f"{name} failed: {reason}" for name, reason in failures.items()),
        *data_notes(runs.values()),
    ]
    if differing := differing_conditions(runs):
        notes.insert(0, f"These scores do not compare. The runs differ in {', '.join(differing)}.")
    unit = first.document["units"][metric]
    title = f"{config}: {metric} in {unit}, {first.source} {first.split} split, {first.protocol}"
    lines: list[list[Cell]] = [
        [
            rank,
            f.name,
            *map(_text, t.settings.values()),
            runs[f.name].document["seed"],
            value[f.name],
        ]
        for rank, t in enumerate(trials, 1)
        for f in t.folders
    ]
    table = Table(title, ["rank", *fields, metric, "seeds"], rows, notes)
    records = Table("", ["rank", "run", *fields, "seed", metric], lines, decimals=8)
    return Ranking(trials, failures, table, records)
