"""Scores any forecaster on any dataset, under each protocol asked for."""

import dataclasses
import functools
import logging
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from posejax.data.bodies import as_bodies
from posejax.data.dataset import Benchmark, Clip, Dataset
from posejax.data.representation import Representation
from posejax.data.takes import listed
from posejax.errors import PosejaxError, require_choice
from posejax.evaluation import adapters, forecasts, functions, long_motion, regions, samples, world
from posejax.evaluation.adapters import Adapter, Errors
from posejax.evaluation.batches import StackedClips, stack_clips
from posejax.evaluation.held_out import without_training_clips
from posejax.evaluation.inbetween_protocol import inbetween_scores
from posejax.evaluation.paired import WindowErrors
from posejax.evaluation.protocols import OF_WHOLE_CLIPS, PROTOCOLS, Selection, select
from posejax.evaluation.quality_protocol import with_quality
from posejax.evaluation.reports.forecasts import describe
from posejax.evaluation.rows import interval_rows, metric_rows, total_rows
from posejax.evaluation.scores import Scores
from posejax.inference.conforming import dataset_for
from posejax.methods.humanoid.canonical import HORIZON

logger = logging.getLogger(__name__)

_CONTEXT_SECONDS = 1 / 3
_REPLAYS = (
    "After its first second this model replays the clip's own motion, so its style_distance is "
    "near 0 by construction."
)
_USAGE = (
    "Give evaluate a model from posejax.fit or posejax.load, or a function (past, frames), and "
    "then the data from posejax_datasets.load."
)


@dataclasses.dataclass(frozen=True)
class ForecastScoring:
    """How a forecaster is scored.

    Attributes:
        split: `test`, or `validation` while choosing settings.
        protocols: empty for the dataset's own.
        exhaustive: whether those include the costly ones: `world`, `quality`, and `all` beside
            others.
        frames: the horizon. By default it is the benchmark's, or 25, or 30 for sampled futures.
        samples: the futures of each window, for a model that draws many.
        history: the frames that a function is given. By default they are the benchmark's.
    """

    any_skeletons: ClassVar[bool] = False

    split: str = "test"
    protocols: Sequence[str] = ()
    exhaustive: bool = False
    frames: int = 0
    samples: int = 50
    history: int = 0

    def __post_init__(self) -> None:
        require_choice("--config.eval.split", self.split, ("validation", "test"))
        for protocol in self.protocols:
            require_choice("--config.eval.protocols", protocol, PROTOCOLS)
        for field, least in (("frames", 0), ("samples", 1), ("history", 0)):
            if getattr(self, field) < least:
                raise PosejaxError(f"--config.eval.{field} must be at least {least}.")

    def protocols_on(self, dataset: Dataset, stochastic: bool) -> list[str]:
        """The protocols that score windows, which are all but `quality` and `inbetween`."""
        main, *others = dataset.benchmark.protocols
        if self.protocols:
            return [name for name in dict.fromkeys(self.protocols) if name not in OF_WHOLE_CLIPS]
        if main == "dlow" or stochastic:
            return [main if main == "dlow" else "windows256"]
        if self.exhaustive:
            return list(dict.fromkeys([main, *others, "world"]))
        return [main, *(name for name in others if name != "all")]

    def horizon(self, dataset: Dataset, stochastic: bool) -> int:
        return self.frames or dataset.benchmark.horizon or (30 if stochastic else 25)

    def select(
        self, protocol: str, dataset: Dataset, body: Representation, stochastic: bool
    ) -> tuple[Selection, int]:
        """The protocol's windows, and the frames that are predicted in each."""
        frames = self.horizon(dataset, stochastic)
        if protocol == "long":
            frames = long_motion.frames_needed(dataset.fps)
        if protocol == "dlow":
            frames = dataset.benchmark.horizon or frames
            if body.features != "positions" or body.root_channels:
                raise PosejaxError("dlow scores 3D positions. Use --config.features=positions.")
        return select(protocol, dataset.splits[self.split], dataset.benchmark, frames), frames

    def evaluate(self, model: Any, dataset: Dataset | None, recipe: Mapping[str, Any]) -> Scores:
        if dataset is None:
            raise PosejaxError(_USAGE)
        if "inbetween" in self.protocols and not self.any_skeletons:
            raise PosejaxError(
                "Only a humanoid makes in-betweens. Score the shipped model, or one trained with "
                "--config=humanoid, or leave out the protocol `inbetween`."
            )
        adapter, dataset, notices = self.adapt(model, dataset)
        if self.history and adapter.model is not None:
            logger.warning("eval.history has no effect on a trained model, only on a function.")
        windowed = self.protocols_on(dataset, adapter.stochastic)
        scores = _scores(adapter, dataset, self) if windowed else None
        if "quality" in self.protocols if self.protocols else self.exhaustive:
            clips, least = dataset.splits[self.split], getattr(model, "context", 0)
            scores = with_quality(scores, adapter.in_world, clips, dataset.name, self.split, least)
            if getattr(model, "replays", False) and "quality" in scores.results["protocols"]:
                notices.append(_REPLAYS)
        if "inbetween" in self.protocols:
            ours = inbetween_scores(model, dataset.splits[self.split], dataset.name, self.split)
            scores = ours if scores is None else scores.joined(ours)
        assert scores is not None
        return scores.with_notices(notices)

    def adapt(self, model: Any, dataset: Dataset) -> tuple[Adapter, Dataset, list[str]]:
        """The model's adapter, the data that it can be scored on, and notices of the rest."""
        dataset, notices = without_training_clips(model.provenance, [dataset], self.split)
        dataset = dataset_for(dataset, model.representation)
        return adapters.of_model(model, dataset.benchmark, self.samples), dataset, notices


class BodyScoring(ForecastScoring):
    """Scores a model of any skeleton in the world, on the 15 joints of `BODY`."""

    any_skeletons = True

    def adapt(self, model: Any, dataset: Dataset) -> tuple[Adapter, Dataset, list[str]]:
        if set(self.protocols) - {"world", *OF_WHOLE_CLIPS}:
            raise PosejaxError(
                "This model forecasts in the world. Score it under `world`, `quality` or "
                "`inbetween`."
            )
        # Its provenance is of bodies, unless posejax 0.3.0 trained it on data of one skeleton.
        forms = [dataset, as_bodies(dataset)]
        dataset, notices = without_training_clips(model.provenance, forms, self.split)
        dataset, left_out = _at_one_rate(dataset, self.split)
        return adapters.of_humanoid(model, dataset), dataset, notices + left_out


class FunctionScoring(ForecastScoring):
    """Scores a user's function of positions."""

    def adapt(self, model: Any, dataset: Dataset) -> tuple[Adapter, Dataset, list[str]]:
        if not callable(model):
            raise PosejaxError(_USAGE)
        benchmark, motions = dataset.benchmark, [clip.motion for clip in dataset.splits["train"]]
        body = Representation.fit(motions, "positions", "global", benchmark.keep_root_rotation)
        history = self.history or benchmark.context
        # One call shows whether it draws many futures, which decides how it is scored.
        first = body.poses(motions[0][:history]).astype(np.float32)
        past = first[np.minimum(np.arange(history), len(first) - 1)][None]
        drawn = functions.call(model, past, self.horizon(dataset, stochastic=False))
        adapter = adapters.of_function(model, body, benchmark, history, drawn.shape[1] > 1)
        notice = "If this function was trained with those copies, it scores too well."
        return adapter, dataset, [notice] if dataset.copies and not dataset.keeps_copies else []


def _scores(adapter: Adapter, dataset: Dataset, scoring: ForecastScoring) -> Scores:
    body, clips = adapter.representation, dataset.splits[scoring.split]
    baseline, stacked = adapters.baseline(body, dataset.benchmark), stack_clips(clips, body)
    protocols = scoring.protocols_on(dataset, adapter.stochastic)
    rows: dict[str, list[Any]] = {"metrics": [], "baseline": [], "intervals": []}
    counts, groups, curves, kept = {}, set(), {}, {}
    for protocol in protocols:
        selection, frames = scoring.select(protocol, dataset, body, adapter.stochastic)
        counts[protocol] = len(selection.groups)
        groups |= set(selection.members())
        logger.info("Scoring %d %s windows under %s.", counts[protocol], scoring.split, protocol)
        scorer = _ProtocolScorer(
            protocol, dataset, body, clips, stacked, selection, frames, adapter.stochastic
        )
        where = (selection, body.fps, scoring.split, protocol)
        for key, scored in (("metrics", adapter), ("baseline", baseline)):
            errors, totals = scorer.measure(scored)
            if "covered" in errors:
                errors, curves[protocol] = regions.with_calibration(errors, selection, body.fps)
            rows[key] += metric_rows(errors, *where) + total_rows(totals, scoring.split, protocol)
            if scored is adapter:
                rows["intervals"] += interval_rows(errors, *where)
                past = max(dataset.benchmark.context, adapter.window[0] if adapter.window else 0)
                kept[protocol] = WindowErrors(selection, past + frames, errors)
    frames = scoring.horizon(dataset, adapter.stochastic)
    results = {
        "protocols": protocols,
        "baselines": {name: "glide" if name == "world" else "zero-velocity" for name in protocols},
        "windows": counts,
        "frames": frames,
        "groups": sorted(groups),
        "units": _units(body, [row["metric"] for row in rows["metrics"]]),
        "notices": short_clips(dataset, adapter.window, frames),
        **rows,
        **({"calibration": curves} if curves else {}),
    }
    return dataclasses.replace(describe(results, adapter.model, clips, dataset), window_errors=kept)


def short_clips(dataset: Dataset, window: tuple[int, int] | None, frames: int) -> list[str]:
    """A line for each split with clips that hold no window. `window` is that of training."""
    context = dataset.benchmark.context
    needs = {"test": context + frames}
    if window is not None:
        history, horizon = window
        needs = {"train": min(history, context) + horizon, "validation": context + horizon} | needs
    lines = []
    for split, least in needs.items():
        clips = dataset.splits[split]
        if short := [clip.name for clip in clips if len(clip.motion) < least]:
            lines.append(
                f"{len(short)} of {len(clips)} {split} clips are shorter than one window of "
                f"{least} frames, and are left out: {listed(short)}."
            )
    return lines


@dataclasses.dataclass(frozen=True)
class _ProtocolScorer:
    """One protocol on one split, which measures a model and its baseline alike."""

    protocol: str
    dataset: Dataset
    body: Representation
    clips: Sequence[Clip]
    stacked: StackedClips
    selection: Selection
    frames: int
    sampled: bool

    def measure(self, adapter: Adapter) -> tuple[Errors, dict[str, float]]:
        """Each window's errors, and the figures that only all windows together have."""
        windows, body = self.selection.windows, self.body
        if self.protocol == "long":
            return self._long_motion(adapter)
        if self.protocol == "world":
            joints = forecasts.scored_joints(body, self.dataset.benchmark)
            errors = world.world_errors(adapter.in_world, self.clips, windows, self.frames, joints)
            return {"world_mpjpe": forecasts.length_scale(body) * errors}, {}
        if self.protocol == "dlow":
            # The protocol shows no more of the past than this, however much a model would read.
            windows = windows._replace(floors=windows.onsets - self.dataset.benchmark.context)
        elif not self.sampled:
            return adapter.errors(self.stacked, windows, self.frames), {}
        found = adapter.sample_errors(self.stacked, windows, self.frames)
        return samples.with_cmd(found, self.selection)

    @functools.cached_property
    def _training_poses(self) -> list[np.ndarray]:
        joints = list(self.body.skeleton.subtree(self.body.pelvis))
        return [self.body.path(c.motion).pose[:, joints] for c in self.dataset.splits["train"]]

    def _long_motion(self, adapter: Adapter) -> tuple[Errors, dict[str, float]]:
        body, windows = self.body, self.selection.windows
        joints = list(body.skeleton.subtree(body.pelvis))
        numbers = np.asarray(windows.frames(0, self.frames))
        ours = adapter.future(self.stacked, windows, self.frames)
        true = forecasts.Future(self.stacked.poses[numbers], self.stacked.positions[numbers])
        spectra = forecasts.spectral_features(ours, body), forecasts.spectral_features(true, body)
        positions = ours.positions[:, :, joints], true.positions[:, :, joints]
        return long_motion.long_motion_scores(
            *positions, self._training_poses, self.selection, body.fps, spectra
        )


def _at_one_rate(dataset: Dataset, split: str) -> tuple[Dataset, list[str]]:
    """The bodies of one split, as far as they share a rate and a unit; and a notice of the rest."""
    bodies = dataset.splits[split]
    finest = max((clip.motion for clip in bodies), key=lambda motion: (motion.fps, len(motion)))
    clips = [
        clip
        for clip in bodies
        if math.isclose(clip.motion.fps, finest.fps, rel_tol=1e-3)
        and clip.motion.skeleton.metres_per_unit == finest.skeleton.metres_per_unit
    ]
    notice = (
        f"Only the {len(clips)} of {len(bodies)} {split} clips at {finest.fps:g} Hz and in one "
        "unit are scored."
    )
    context, horizon = (math.ceil(s * finest.fps - 1e-3) for s in (_CONTEXT_SECONDS, HORIZON))
    benchmark = Benchmark(("world",), context=context, horizon=horizon)
    scored = dataclasses.replace(
        dataset, splits={"train": clips, split: clips}, benchmark=benchmark
    )
    return scored, [notice] * (len(clips) < len(bodies))


def _units(representation: Representation, names: Sequence[str]) -> dict[str, str]:
    known = representation.skeleton.metres_per_unit is not None
    by_prefix = {
        ("angle_error", "geodesic"): "rad",
        ("mpjpe", "world_mpjpe"): "mm" if known else "file units",
        ("npss",): "frequency bins",
        ("frechet",): "variances",
        ("bone_error", "plausible", "quality", "speed", "frozen", "coverage"): "share",
        ("",): "m" if known else "file units",
    }
    return {
        name: next(unit for prefixes, unit in by_prefix.items() if name.startswith(prefixes))
        for name in dict.fromkeys(names)
    }
