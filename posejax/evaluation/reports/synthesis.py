"""A synthesis run's tables, and the pictures of the paper's Figures 5 to 8."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from posejax.data.demonstrations import spread_indices
from posejax.evaluation.rows import values_and_baseline
from posejax.evaluation.scores import Scores
from posejax.evaluation.synthesis import SAMPLES
from posejax.evaluation.synthesis_scores import FROZEN_SPEED, SHARES, Measurements
from posejax.inference.synthesizer import Synthesizer
from posejax.methods.cvae_gail.splits import Split
from posejax.viz import trajectories
from posejax.viz.plots import pose_strips
from posejax.viz.report import Figure, Player, Section
from posejax.viz.scene import Scene
from posejax.viz.tables import Cell, Table

Results = dict[str, Any]

_COLUMNS = {
    "r_mse": ("R-MSE", 1e3, 3),
    "r_mse_median": ("median", 1e3, 3),
    "s_mse": ("S-MSE", 1e3, 3),
    "mode_accuracy": ("codes right, %", 100, 1),
    "window_accuracy": ("windows right, %", 100, 1),
    "frechet": ("Fréchet", 1, 1),
    "frechet_disturbed": ("disturbed", 1, 1),
}
_PLOTTED_CODES = 400
_PLAYED_SECONDS = 6.0
_STRIP_SECONDS = 1.0


def describe(
    results: Results,
    model: Synthesizer,
    held_out: Split,
    scores: Measurements,
    ends: tuple[str, str],
    line: np.ndarray,
) -> Scores:
    tables = [_score_table(results)]
    if "long_motion" in results:
        tables.append(_long_motion_table(results["long_motion"]))

    def sections() -> list[Section]:
        paths = _reconstructions(model, held_out, scores)
        if model.representation is None:
            found, last = [Section("", [_verdict(results), paths]), Section("Scores", tables)], []
        else:
            player, strips = _decoded_motion(model, ends, line)
            found = [Section("", [_verdict(results), player]), Section("Scores", tables)]
            found.append(Section("Reconstructions", [paths]))
            last = [Section("Decoded motion", [strips])]
        if model.agent.encoder is not None:
            found.append(_latent_space(held_out, scores, line))
        return [*found, _interpolation(model, held_out, ends, line), *last]

    return Scores(results, tables, sections)


def _verdict(results: Results) -> str:
    ours, experts = values_and_baseline(results)
    key = ("r_mse" if ("r_mse", "mean") in ours else "s_mse"), "mean"
    name, gain, digits = _COLUMNS[key[0]]
    line = (
        f"On the {results['env']} {results['metrics'][0]['split']} split, {name} is "
        f"{gain * ours[key]:.{digits}f}×10⁻³, against {gain * experts[key]:.{digits}f}×10⁻³ "
        "for other experts."
    )
    if ("mode_accuracy", "mean") in ours:
        line += f" {ours['mode_accuracy', 'mean']:.0%} of the codes are in the right mode."
    return line


def _score_table(results: Results) -> Table:
    ours, experts = values_and_baseline(results)

    def cell(metric: str, group: str) -> str:
        _, gain, digits = _COLUMNS[metric]
        text = f"{gain * ours[metric, group]:.{digits}f}"
        floor = experts.get((metric, group))
        return text if floor is None else f"{text} ({gain * floor:.{digits}f})"

    metrics, groups = list(results["units"]), dict.fromkeys(group for _, group in ours)
    split = results["metrics"][0]["split"]
    note = (
        f"Errors are ×10⁻³, of the closest of {SAMPLES} trajectories, over "
        f"{results['demonstrations']} demonstrations. In brackets, other experts' trajectories "
        "take the place of the model's."
    )
    return Table(
        f"{results['variant'] or 'The model'} on {results['env']}, {split} split",
        ["mode", *(_COLUMNS[metric][0] for metric in metrics)],
        [[group, *(cell(metric, group) for metric in metrics)] for group in groups],
        [note],
    )


def _long_motion_table(checks: Results) -> Table:
    def row(name: str, run: Results) -> list[Cell]:
        left = {True: "yes", False: "no", None: None}[run.get("left_manifold")]
        numbers = ("stride_hz", "speed", "slowest_pace", "distance_to_data")
        return [name, *(run.get(number) for number in numbers), left]

    runs, prior = checks["interpolation"], checks["prior"]
    rows = [row(name, run) for name, run in zip(_labels(checks["ends"]), runs, strict=True)]
    rows += [row(f"real {mode}", run) for mode, run in checks["experts"].items()]
    frozen = sum(run["slowest_pace"] < FROZEN_SPEED for run in prior)
    notes = [
        "Pose speed is that of the slowest two seconds, where 1 is usual for the slowest "
        "mode. Distance is the mean from each pose to the nearest training pose, in "
        "standard deviations.",
        f"Of {len(prior)} codes from the prior, {frozen} fall below a pose speed of {FROZEN_SPEED} "
        f"and {sum(run['left_manifold'] for run in prior)} leave the manifold.",
    ]
    header = ["code", "strides a second", "m/s", "pose speed", "distance", "leaves the manifold"]
    return Table(f"{checks['seconds']:g} seconds of motion", header, rows, notes, decimals=2)


def _reconstructions(model: Synthesizer, held_out: Split, scores: Measurements) -> Figure:
    generated = {
        mode: [scores.reconstructions[index] for index in np.flatnonzero(held_out.modes == mode)]
        for mode in held_out.names
    }
    experts = {mode: held_out.paths(mode) for mode in held_out.names}
    source = "the prior, for want of an encoder" if model.agent.encoder is None else "each of them"
    caption = f"Held-out demonstrations, and a trajectory under a code drawn from {source}."
    if model.representation is not None:
        caption += " Poses are shown by their first two principal components."
    figure = trajectories.trajectory_panels({"experts": experts, "this run": generated})
    return Figure(figure, caption)


def _latent_space(held_out: Split, scores: Measurements, line: np.ndarray) -> Section:
    codes = {mode: np.concatenate(scores.codes[held_out.modes == mode]) for mode in held_out.names}
    codes = {mode: some[spread_indices(len(some), _PLOTTED_CODES)] for mode, some in codes.items()}
    caption = "The colours are the modes, which training never sees. The line is the one below."
    return Section("Latent space", [Figure(trajectories.latent_space(codes, line), caption)])


def _interpolation(
    model: Synthesizer, held_out: Split, ends: tuple[str, str], line: np.ndarray
) -> Section:
    points = model.trajectories(model.starts_for(line), line, model.agent.env.time_limit)
    experts = held_out.thinned(3).demonstrations.paths()
    figure = trajectories.interpolation(list(model.features(points)), ends, experts)
    caption = f"Codes on the line from {ends[0]} to {ends[1]}. The experts are in grey."
    return Section("Interpolation", [Figure(figure, caption)])


def _decoded_motion(
    model: Synthesizer, ends: tuple[str, str], line: np.ndarray
) -> tuple[Player, Figure]:
    motions, labels = [model.generate(c, _PLAYED_SECONDS) for c in line[::2]], _labels(ends)[::2]
    scenes = [
        Scene(label, None, [motion], labels=[label])
        for label, motion in zip(labels, motions, strict=True)
    ]
    lasts = [motion[-max(round(_STRIP_SECONDS * motion.fps), 1) :] for motion in motions]
    strips = pose_strips(Scene("Interpolation", None, lasts, labels=labels), poses=10)
    caption = f"The last second of {_PLAYED_SECONDS:g}, under five codes of the line."
    return Player(scenes), Figure(strips, caption)


def _labels(ends: Sequence[str]) -> list[str]:
    return [ends[0], *(f"{share:.1%} {ends[1]}" for share in SHARES[1:-1]), ends[1]]
