"""Trains and scores any forecasting method on any dataset."""

import logging
import math
import typing
from collections.abc import Callable, Sequence
from typing import Any

from ml_collections import ConfigDict

from experiments.tasks import Evaluation, Plan, forecast_report
from posejax import registry
from posejax.data.dataset import Clip, Dataset
from posejax.data.representation import Normalisation, Representation
from posejax.errors import PosejaxError, require_choice
from posejax.evaluation.forecasts import Forecast, Scorer, forecast_scorer, zero_velocity
from posejax.evaluation.long_motion import frames_needed, score_long_motion
from posejax.evaluation.protocols import PROTOCOLS, Selection, select
from posejax.evaluation.recording import record
from posejax.evaluation.rows import group_mean, interval_rows, metric_rows
from posejax.evaluation.samples import sample_scorer
from posejax.inference.conforming import on_model_skeleton
from posejax.inference.predictor import Predictor
from posejax.methods.forecaster import Forecaster, Problem
from posejax.training.stage import Weights

logger = logging.getLogger(__name__)

_VALIDATION_WINDOWS = 768
_VALIDATION_WINDOWS_WITH_SAMPLES = 256
_NAMED_CLIPS = 5


def uses_dataset(config: ConfigDict) -> bool:
    return True


def plan(config: ConfigDict, dataset: Dataset | None) -> Plan:
    assert dataset is not None
    method: Forecaster = registry.build(config.method.to_dict(), "--config.method")
    _check_settings(config)
    motions, benchmark = [clip.motion for clip in dataset.splits["train"]], dataset.benchmark
    features = config.features
    if features == "auto":
        features = "positions" if motions[0].rotations is None else "angles"
    representation = Representation.fit(
        motions, features, config.normalise, benchmark.keep_root_rotation, config.root_channels
    )
    if method.stochastic and (features != "positions" or config.root_channels):
        raise PosejaxError("Sampled futures are scored in 3D. Use --config.features=positions.")
    # Fail now, rather than after training, if there is nothing to score.
    for protocol in ("all", *set(config.eval.protocols) & {"long"}):
        _select(protocol, dataset.splits[config.eval.split], dataset, config.eval)
    for line in _short_clips(dataset, method, config.eval.frames):
        logger.warning(line)
    tracks = [representation.encode(motion) for motion in motions]
    validate = _validator(method, representation, dataset, config.eval.samples)
    stages = method.stages(Problem(tracks, representation, benchmark.context, validate))
    context = min(method.window[0], benchmark.context)
    return Plan(stages, lambda weights: Predictor(method, weights, representation, context))


def evaluate(model: Predictor, config: ConfigDict, dataset: Dataset | None) -> Evaluation:
    assert dataset is not None
    _check_settings(config)
    method, representation, settings = model.method, model.representation, config.eval
    clips = _compatible(dataset.splits[settings.split], representation, dataset.name)
    recording, protocols = record(clips, representation), _protocols(settings, dataset)

    def scorer(forecast: Forecast, quality: Callable[..., Any]) -> Scorer:
        if method.stochastic:
            shape = (method.window, settings.frames, settings.samples)
            return sample_scorer(forecast, quality, representation, *shape)
        names = _metric_names(representation, dataset)
        return forecast_scorer(forecast, representation, method.window[0], settings.frames, names)

    scorers = scorer(method.forecast, method.quality), scorer(zero_velocity, lambda *_: None)
    rows: dict[str, list[Any]] = {"metrics": [], "baseline": [], "intervals": []}
    units: dict[str, str] = {}
    counts, groups = {}, set()
    for protocol in protocols:
        selection = _select(protocol, clips, dataset, settings)
        counts[protocol] = len(selection.groups)
        logger.info("Scoring %d %s windows under %s.", counts[protocol], settings.split, protocol)
        where = (selection, representation.fps, settings.split, protocol)
        if protocol == "long":
            given = (representation, method.window[0], model.weights, recording, selection)
            errors, still = (score_long_motion(f, *given) for f in (method.forecast, zero_velocity))
        else:
            errors, still = (s(model.weights, recording, selection.windows) for s in scorers)
        rows["metrics"] += metric_rows(errors, *where)
        rows["intervals"] += interval_rows(errors, *where)
        rows["baseline"] += metric_rows(still, *where)
        units |= _units(representation, list(errors))
        groups |= set(selection.members())
    results = {
        "protocols": protocols,
        "windows": counts,
        "frames": settings.frames,
        "groups": sorted(groups),
        "units": units,
        "notices": _short_clips(dataset, method, settings.frames),
        **rows,
    }
    return forecast_report.describe(results, model, clips, dataset)


def _select(
    protocol: str, clips: Sequence[Clip], dataset: Dataset, settings: ConfigDict
) -> Selection:
    frames = frames_needed(dataset.fps) if protocol == "long" else settings.frames
    return select(protocol, clips, dataset.benchmark, frames)


def _validator(
    method: Forecaster, representation: Representation, dataset: Dataset, samples: int
) -> Callable[[Weights], float]:
    """The method's criterion, averaged over groups and over the frames it is trained on."""
    clips, horizon = dataset.splits["validation"], method.window[1]
    recording, selection = (
        record(clips, representation),
        select("all", clips, dataset.benchmark, horizon),
    )
    name = method.criterion or _metric_names(representation, dataset)[0]
    if method.stochastic:
        selection = selection.thin(_VALIDATION_WINDOWS_WITH_SAMPLES)
        shape = (method.window, horizon, samples)
        score = sample_scorer(method.forecast, method.quality, representation, *shape, False)
    else:
        selection = selection.thin(_VALIDATION_WINDOWS)
        score = forecast_scorer(method.forecast, representation, method.window[0], horizon, [name])

    def validate(weights: Weights) -> float:
        value = group_mean(score(weights, recording, selection.windows)[name], selection).mean()
        return float(1 - value if name == "plausible" else value)

    return validate


def _metric_names(representation: Representation, dataset: Dataset) -> list[str]:
    """The metrics that apply. The first picks the weights, and the first two are printed."""
    if representation.features == "positions":
        return ["mpjpe"]
    if dataset.benchmark.keep_root_rotation:
        # Joint angles do not say how the root turns, which this benchmark's positions include.
        return ["angle_error", "geodesic"]
    if dataset.benchmark.draws != "uniform":
        return ["angle_error", "mpjpe", "geodesic"]
    # On many skeletons Euler angles sit at ±π or near gimbal lock, where their error is noise.
    return ["mpjpe", "geodesic", "angle_error"]


def _units(representation: Representation, names: Sequence[str]) -> dict[str, str]:
    known = representation.skeleton.metres_per_unit is not None
    units = {"angle_error": "rad", "geodesic": "rad", "mpjpe": "mm" if known else "file units"}
    units |= {name: "frequency bins" for name in names if name.startswith("npss")}
    shares = ("bone_error", "plausible", "quality", "speed")
    length = "m" if known else "file units"
    return {name: "share" if name.startswith(shares) else units.get(name, length) for name in names}


def _protocols(settings: ConfigDict, dataset: Dataset) -> list[str]:
    main, *others = dataset.benchmark.protocols
    usual = [main, *(name for name in others if settings.exhaustive or name != "all")]
    return list(dict.fromkeys(settings.protocols)) or usual


def _check_settings(config: ConfigDict) -> None:
    choices = [
        ("features", config.features, ("auto", "angles", "positions")),
        ("normalise", config.normalise, typing.get_args(Normalisation)),
        ("eval.split", config.eval.split, ("validation", "test")),
        *(("eval.protocols", name, tuple(PROTOCOLS)) for name in config.eval.protocols),
    ]
    for field, value, allowed in choices:
        require_choice(f"--config.{field}", value, allowed)
    for field in ("frames", "samples"):
        if config.eval[field] < 1:
            raise PosejaxError(f"--config.eval.{field} must be at least 1.")


def _compatible(clips: Sequence[Clip], representation: Representation, name: str) -> list[Clip]:
    """The clips on the model's skeleton. Scores at another rate or unit would mean nothing."""
    first = clips[0].motion
    if not math.isclose(first.fps, representation.fps, rel_tol=1e-3):
        raise PosejaxError(
            f"The {name} data is at {first.fps:g} Hz, and the model works at "
            f"{representation.fps:g} Hz. Add --config.data.rate={representation.fps:g}."
        )
    try:
        moved = [Clip(c.name, c.group, on_model_skeleton(c.motion, representation)) for c in clips]
    except PosejaxError as error:
        raise PosejaxError(f"{name}, clip {clips[0].name}: {error}") from error
    if first.skeleton.metres_per_unit != representation.skeleton.metres_per_unit:
        raise PosejaxError(
            f"The {name} data is not in the model's unit. Give the --config.data.unit that it was "
            "trained with."
        )
    return moved


def _short_clips(dataset: Dataset, method: Forecaster, frames: int) -> list[str]:
    """A line for each split with clips that hold no window."""
    (history, horizon), context = method.window, dataset.benchmark.context
    needs = {
        "train": min(history, context) + horizon,
        "validation": context + horizon,
        "test": context + frames,
    }
    lines = []
    for split, least in needs.items():
        clips = dataset.splits[split]
        if short := [clip.name for clip in clips if len(clip.motion) < least]:
            named = ", ".join(short[:_NAMED_CLIPS]) + ", ..." * (len(short) > _NAMED_CLIPS)
            lines.append(
                f"{len(short)} of {len(clips)} {split} clips are shorter than one window of "
                f"{least} frames, and are left out: {named}."
            )
    return lines
