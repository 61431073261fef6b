"""Scores cVAE-GAIL, or one of its baselines, in one of the three environments."""

import dataclasses
import functools
import logging
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from posejax.data.dataset import Dataset
from posejax.data.demonstrations import HISTORY
from posejax.errors import PosejaxError, require_choice, require_range
from posejax.evaluation import adapters, synthesis_scores
from posejax.evaluation.held_out import without_training_clips
from posejax.evaluation.quality_protocol import with_quality
from posejax.evaluation.reports.synthesis import describe
from posejax.evaluation.scores import Scores
from posejax.inference.conforming import conform
from posejax.inference.futures import MOST_FRAMES
from posejax.inference.synthesizer import Synthesizer
from posejax.methods.cvae_gail.environments.plane import SCENARIOS
from posejax.methods.cvae_gail.splits import (
    GAITS,
    PLANE_DEMONSTRATIONS,
    Split,
    gaits_only,
    motion_clips,
    motion_split,
    plane_split,
)

logger = logging.getLogger(__name__)

_PROTOCOLS = (synthesis_scores.PROTOCOL, "quality")
_KNOWN_CODES = 128  # The training demonstrations of each mode whose codes give its centre.


@dataclasses.dataclass(frozen=True)
class SynthesisScoring:
    """How a synthesizer is scored.

    Attributes:
        split: `test`, or `validation` while choosing settings.
        demonstrations: the most that are scored of each mode.
        seconds: of generated motion to check.
        protocols: `samples256`, `quality` or both; empty for the former.
        exhaustive: whether, with no `protocols`, motion is scored under `quality` too.
    """

    any_skeletons: ClassVar[bool] = False

    split: str = "test"
    demonstrations: int = 16
    seconds: float = 60.0
    protocols: Sequence[str] = ()
    exhaustive: bool = False

    def __post_init__(self) -> None:
        require_choice("--config.eval.split", self.split, ("validation", "test"))
        require_range("eval.demonstrations", self.demonstrations, 1, 100_000)
        require_range("eval.seconds", self.seconds, 1, 3600)
        for protocol in self.protocols:
            require_choice("--config.eval.protocols", protocol, _PROTOCOLS)

    def evaluate(
        self, model: Synthesizer, dataset: Dataset | None, recipe: Mapping[str, Any]
    ) -> Scores:
        """The settings in `recipe`, if there are any, say which experts the model learned from."""
        notices, scores = list[str](), None
        if dataset is not None:
            dataset, notices = without_training_clips(model.provenance, [dataset], self.split)
        on_motion = dataset is not None and model.representation is not None
        protocols = self.protocols or _PROTOCOLS[: 1 + (self.exhaustive and on_motion)]
        if synthesis_scores.PROTOCOL in protocols:
            scores = self._reconstruction(model, dataset, recipe)
        if scores is None or "quality" in protocols:
            if dataset is None or not on_motion:
                raise PosejaxError(
                    "The protocol `quality` scores a model of motion on its data. Give it those, "
                    "or leave it out."
                )
            clips, least = motion_clips(dataset, self.split), HISTORY + model.agent.window
            forecast = functools.partial(adapters.in_world, model)
            scores = with_quality(scores, forecast, clips, dataset.name, self.split, least)
        return scores.with_notices(notices)

    def _reconstruction(
        self, model: Synthesizer, dataset: Dataset | None, recipe: Mapping[str, Any]
    ) -> Scores:
        split, most = self.split, self.demonstrations
        trained = recipe.get("plane", {}).get("demonstrations", PLANE_DEMONSTRATIONS)
        train = _split(model, dataset, "train", trained)
        held_out = _split(model, dataset, split, most)
        known, held_out = train.thinned(_KNOWN_CODES), held_out.thinned(most)
        logger.info("Scoring %d %s demonstrations.", len(held_out.modes), split)
        scores = synthesis_scores.score(model, train, known, held_out)
        units = {name: "share" if "accuracy" in name else "range²" for name in scores.model}
        if dataset is not None and model.agent.encoder is not None:
            ours, baseline = synthesis_scores.frechet_scores(model, train, held_out, self.seconds)
            scores = scores._replace(model=scores.model | ours, experts=scores.experts | baseline)
            units |= dict.fromkeys(ours, "variances")
        ends, line = synthesis_scores.interpolation(model, known)
        results: dict[str, Any] = {
            "env": _environment(model),
            "variant": recipe.get("variant", ""),
            "protocols": [synthesis_scores.PROTOCOL],
            "baselines": {synthesis_scores.PROTOCOL: "experts"},
            "demonstrations": len(held_out.modes),
            "groups": held_out.names,
            "units": units,
            "metrics": synthesis_scores.rows(scores.model, held_out.modes, split),
            "baseline": synthesis_scores.rows(scores.experts, held_out.modes, split),
            "notices": _notices(model, dataset),
        }
        if dataset is not None:
            checks = synthesis_scores.long_motion(model, line, train, held_out, self.seconds)
            results["long_motion"] = {"ends": list(ends), **checks}
        return describe(results, model, held_out, scores, ends, line)


def _split(model: Synthesizer, dataset: Dataset | None, split: str, count: int) -> Split:
    """`count` is the number of demonstrations to make of each mode in the plane."""
    if (body := model.representation) is None:
        if dataset is not None:
            raise PosejaxError("A model of the plane is not scored on motion. Leave out the data.")
        return plane_split(SCENARIOS[_environment(model)], split, count)
    if dataset is None:
        raise PosejaxError("This model is scored on motion. Give it the data.")
    clips = motion_clips(dataset, split)
    tracks = [body.encode(conform(clip.motion, body, MOST_FRAMES, 1)) for clip in clips]
    groups = [clip.group for clip in clips]
    return motion_split(tracks, groups, model.agent.window, model.agent.env.speed, split)


def _notices(model: Synthesizer, dataset: Dataset | None) -> list[str]:
    if dataset is None:
        return []
    lines, least = [], HISTORY + model.agent.window
    if gaits_only(dataset):
        lines.append(f"Only the {' and '.join(GAITS)} clips are used.")
    for split, clips in dataset.splits.items():
        if short := sum(len(clip.motion) < least for clip in clips):
            lines.append(f"{short} {split} clips have under {least} frames, and are left out.")
    return lines


def _environment(model: Synthesizer) -> str:
    return next((name for name, s in SCENARIOS.items() if s.env == model.agent.env), "motion")
