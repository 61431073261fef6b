"""A forecasting run's tables and pictures."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from posejax.data.dataset import Clip, Dataset
from posejax.evaluation.protocols import PAPER_FRAMES
from posejax.evaluation.scores import Scores
from posejax.geometry.motion import Motion
from posejax.inference.futures import labels
from posejax.inference.model import Model
from posejax.viz.calibration import CalibrationCurves
from posejax.viz.plots import pose_strips
from posejax.viz.report import Block, Figure, Player, Section
from posejax.viz.scene import Scene
from posejax.viz.tables import Table

Results = dict[str, Any]

_ROUND_TIMES = (100, 200, 400, 600, 800, 1000)
_KINDS_OF_ROW = ("metrics", "baseline", "intervals")
_SCENES = 6
_STRIPS = 3
_SAMPLES = 4
# Futures with probabilities share one picture, which has room for more.
_WEIGHTED_SAMPLES = 12
_REGION = 0.9
_CALIBRATION = (
    "A calibrated model lies on the dashed lines. Left: the mean over horizons, in a band from the "
    "lowest to the highest. Right: samples, binned by their probability."
)


def describe(
    results: Results, model: Model | None, clips: Sequence[Clip], dataset: Dataset
) -> Scores:
    """The report also draws the forecasts of `model`, if there is one."""
    source = f"{dataset.name} {results['metrics'][0]['split']} split"
    protocols, frames = results["protocols"], _columns(dataset, results["frames"])
    by_frame = list(dict.fromkeys(row["protocol"] for row in results["metrics"] if row["frame"]))
    tables = {
        name: [_horizon_table(results, m, name, frames, source) for m in _metrics(results, name)]
        if name in by_frame
        else [_totals_table(results, name, source)]
        for name in protocols
    }
    calibration = {n: CalibrationCurves.of(c) for n, c in results.get("calibration", {}).items()}
    for name, curves in calibration.items():
        unit = results["units"]["region_size"]
        tables[name].append(curves.table(f"Regions, {name}, {source}", unit))
    main, *others = protocols
    # Other windows would only repeat the main protocol's metrics.
    printed = tables[main][:2] + [tables[name][0] for name in others if name in ("world", "long")]

    def sections() -> list[Section]:
        scenes = _scenes(model, clips, dataset, results["frames"]) if model else []
        made_up = " (synthetic)" * (dataset.synthetic and dataset.name != "synthetic")
        opening: list[Block] = [verdict(results, source + made_up)]
        opening += [Player(scenes)] if scenes else []
        found = [Section("", opening), Section(f"Scores under {main}", tables[main])]
        if calibration:
            plots = [Figure(c.plot(), f"Under {n}. {_CALIBRATION}") for n, c in calibration.items()]
            found.append(Section("Calibration", plots))
        if by_frame:
            fullest = max(by_frame, key=lambda name: (name != "world", results["windows"][name]))
            caption = f"The mean over groups at each frame, on the {source}."
            curves = Figure(scores.plot(fullest, "world"), caption)
            found.append(Section("Error against horizon", [curves]))
        found += [Section(f"Scores under {name}", tables[name], folded=True) for name in others]
        if scenes:
            found.append(Section("Predictions", [_strips(scene) for scene in scenes[:_STRIPS]]))
        return found

    scores = Scores(results, printed, sections)
    return scores


def verdict(results: Results, source: str) -> str:
    """The main protocol's first error beside the baseline's, at the last horizon if it has any."""
    main = results["protocols"][0]
    ours, baseline = (_index(results[key], main) for key in ("metrics", "baseline"))
    shared = [key for key in ours if key in baseline and key[1] == "mean"]
    metric = "ade" if ("ade", "mean", None) in shared else shared[0][0]
    key = max((key for key in shared if key[0] == metric), key=lambda key: key[2] or 0)
    value, reference = ours[key]["value"], baseline[key]["value"]
    digits, which = _digits(reference), f" at {ours[key]['ms']:.0f} ms" if key[2] else ""
    if metric == "ade" and ours.get(("apd", "mean", None), {}).get("value"):
        which = " of the best sample"
    line = (
        f"On the {source}, {metric}{which} is {value:.{digits}f} {results['units'][metric]}"
        f"{_comparison(value, reference)} {results['baselines'][main]}'s {reference:.{digits}f}."
    )
    if held := ours.get(("coverage", "mean", None)):
        line += f" The 90% region holds the truth {held['value']:.0%} of the time."
    return line


def _comparison(value: float, reference: float) -> str:
    if not (reference > 0 and math.isfinite(value)):
        return ", against"
    change = value / reference - 1
    if abs(change) < 0.005:
        return ", level with"
    return f", {abs(change):.0%} {'above' if change > 0 else 'below'}"


def _digits(value: float) -> int:
    """The decimals that show three digits of it."""
    return int(np.clip(2 - np.floor(np.log10(value + 1e-9)), 1, 5))


def _columns(dataset: Dataset, frames: int) -> list[int]:
    """The frames that papers print for a benchmark, and round times for other data."""
    on_paper_grid = dataset.benchmark.draws != "uniform" or dataset.fps == 25
    wanted = (
        PAPER_FRAMES if on_paper_grid else [round(ms * dataset.fps / 1000) for ms in _ROUND_TIMES]
    )
    return sorted({frame for frame in wanted if 1 <= frame < frames - 1} | {frames})


def _index(rows: Sequence[dict[str, Any]], protocol: str) -> dict[tuple[Any, ...], dict[str, Any]]:
    return {(r["metric"], r["group"], r["frame"]): r for r in rows if r["protocol"] == protocol}


def _metrics(results: Results, protocol: str) -> dict[str, str]:
    """The metrics that a protocol has, and their units."""
    scored = {metric for metric, _, _ in _index(results["metrics"], protocol)}
    return {metric: unit for metric, unit in results["units"].items() if metric in scored}


def _horizon_table(
    results: Results, metric: str, protocol: str, frames: Sequence[int], source: str
) -> Table:
    ours, baseline, bounds = (_index(results[key], protocol) for key in _KINDS_OF_ROW)
    digits = _digits(baseline[metric, "mean", frames[-1]]["value"])
    groups = list(dict.fromkeys(group for _, group, _ in ours))

    def cell(*key: Any) -> str:
        places = digits + (key[1] == "mean" and results["units"][metric] == "rad")
        return f"{ours[key]['value']:.{places}f} ({baseline[key]['value']:.{places}f})"

    shown = groups if len(groups) > 2 else ["mean"]
    rows = [[group, *(cell(metric, group, frame) for frame in frames)] for group in shown]
    means = [(metric, "mean", frame) for frame in frames]
    if bounds:
        rows.append(["95% interval", *(_interval(bounds[key], digits) for key in means)])
    title = f"{metric} in {results['units'][metric]}, {protocol}, {source}"
    reference = results["baselines"][protocol].capitalize()
    note = f"{reference} is in brackets. {_coverage(results, protocol)}"
    return Table(title, ["ms", *(f"{ours[key]['ms']:.0f}" for key in means)], rows, [note])


def _totals_table(results: Results, protocol: str, source: str) -> Table:
    ours, baseline, bounds = (_index(results[key], protocol) for key in _KINDS_OF_ROW)
    rows = []
    for metric, unit in _metrics(results, protocol).items():
        key = (metric, "mean", None)
        interval = _interval(bounds[key], 3) if key in bounds else None
        still = baseline[key]["value"] if key in baseline else None
        rows.append([metric, unit, ours[key]["value"], interval, still])
    header = ["metric", "unit", "this model", "95% interval", "zero-velocity"]
    title = f"{'Long motion' if protocol == 'long' else 'Whole futures'}, {protocol}, {source}"
    return Table(title, header, rows, [_coverage(results, protocol)])


def _interval(row: dict[str, Any], digits: int) -> str:
    return f"{row['low']:.{digits}f}–{row['high']:.{digits}f}"


def _coverage(results: Results, protocol: str) -> str:
    count = len({group for _, group, _ in _index(results["metrics"], protocol)}) - 1
    groups = f" in {count} groups" if count > 1 else ""
    return f"The mean covers {results['windows'][protocol]:,} windows{groups}."


def _scenes(model: Model, clips: Sequence[Clip], dataset: Dataset, frames: int) -> list[Scene]:
    """The middle of the longest clip of some groups: a rule, so that nothing is picked by eye."""
    context = max(dataset.benchmark.context, getattr(model, "context", 0))
    usable = [clip for clip in clips if len(clip.motion) >= context + frames]
    longest = {clip.group: clip for clip in sorted(usable, key=lambda clip: len(clip.motion))}
    # Backwards through the alphabet, which puts walking near the top.
    groups = sorted(longest, reverse=True)
    scenes = []
    for index in np.linspace(0, len(groups) - 1, min(len(groups), _SCENES)).astype(int):
        clip = longest[groups[index]]
        onset = (context + len(clip.motion) - frames) // 2
        title = f"{clip.name}, from frame {onset}" + " (synthetic)" * dataset.synthetic
        scenes.append(_scene(model, title, clip.motion[:onset], clip.motion[onset:][:frames]))
    return scenes


def _scene(model: Model, title: str, past: Motion, truth: Motion) -> Scene:
    reach, region = model.region_seconds, None
    count = _WEIGHTED_SAMPLES if reach else _SAMPLES if model.method.stochastic else 1
    drawn = model.sample(past, truth.seconds, samples=count)
    if reach:
        region = model.region(past, min(truth.seconds, reach), probability=_REGION)
    futures = [sample.motion for sample in drawn]
    chances = [sample.probability for sample in drawn if sample.probability is not None]
    return Scene(title, past[-len(truth) :], futures, truth, labels(drawn), chances, region)


def _strips(scene: Scene) -> Figure:
    """Of the first futures, which are the likeliest."""
    few = {name: getattr(scene, name)[:_SAMPLES] for name in ("predictions", "labels")}
    return Figure(pose_strips(dataclasses.replace(scene, probabilities=(), **few)), scene.title)
