"""Scores many sampled futures for each window: accuracy, diversity and plausibility."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.bones import bone_lengths, bone_map, stretch
from posejax.data.representation import Representation
from posejax.data.windows import Windows
from posejax.evaluation import metrics
from posejax.evaluation.forecasts import Forecast, Scorer
from posejax.evaluation.recording import Recording, in_batches

_BATCH = 32
_SIMILAR_METRES = 0.5
_STRETCH = 1.3


def sample_scorer(
    forecast: Forecast,
    quality: Callable[[Any, Array], Array | None],
    representation: Representation,
    window: tuple[int, int],
    frames: int,
    samples: int,
    multimodal: bool = True,
) -> Scorer:
    """`(weights, recording, windows) -> {metric: [W]}`, for position features.

    Distances are over the predicted joints as one vector, in metres, or in the file's units where
    those are unknown. `quality` judges windows of `sum(window)` frames. `multimodal` adds `apd`,
    `mmade` and `mmfde`, which take most of the time.
    """
    history, horizon = window
    bones = bone_map(representation)
    unit = representation.skeleton.metres_per_unit or 1.0
    scale = (unit * representation.scale).astype(np.float32)
    similar = _SIMILAR_METRES * unit / representation.metres

    @jax.jit
    def draw(shared: tuple[Any, Array], windows: Windows, key: Array) -> tuple[Array, Any]:
        weights, features = shared
        past, truth = jnp.split(features[windows.frames(history, frames)], [history], axis=1)
        futures = forecast(weights, past, frames, key, samples)
        strain = bone_lengths(bones, futures) / bone_lengths(bones, truth)[:, None] - 1
        steps = [(x - past[:, None, -1]) * scale for x in (futures[:, :, 0], truth[:, :1])]
        found = {
            "bone_error": jnp.abs(strain).mean(axis=(1, 2, 3)),
            "first_step": jnp.linalg.norm(steps[0], axis=-1).mean(axis=1),
            "true_first_step": jnp.linalg.norm(steps[1], axis=-1).mean(axis=1),
        }
        if frames >= horizon:
            judge = lambda windows: quality(weights, windows)  # noqa: E731
            found |= _judgements(
                judge, bones, past, truth[:, :horizon], futures[:, :, :horizon], key
            )
        return jnp.broadcast_to(futures, (*futures.shape[:2], *truth.shape[1:])) * scale, found

    def score(weights: Any, recording: Recording, windows: Windows) -> dict[str, np.ndarray]:
        seen = (recording.features * scale)[np.asarray(windows.frames(1, frames))]
        found: defaultdict[str, list[Any]] = defaultdict(list)
        for futures, others in in_batches(draw, (weights, recording.features), windows, _BATCH):
            for drawn in futures:
                own = seen[len(found["ade"])]
                for name, value in _distances(drawn, own, seen if multimodal else None, similar):
                    found[name].append(value)
            for name, values in others.items():
                found[name].extend(values)
        return {name: np.array(values) for name, values in found.items()}

    return score


def _distances(
    drawn: np.ndarray, own: np.ndarray, others: np.ndarray | None, similar: float
) -> list[tuple[str, float]]:
    """The metrics of samples `[S, T, D]`. `own` and `others` start at the last observed frame."""
    ade, fde = metrics.best_of_samples(drawn - own[0], own[None, 1:] - own[0])
    found = [("ade", ade[0]), ("fde", fde[0])]
    if others is not None:
        near = np.linalg.norm(others[:, 0] - own[0], axis=-1) < similar
        ade, fde = metrics.best_of_samples(drawn - own[0], others[near, 1:] - own[0])
        found += [("apd", metrics.apd(drawn)), ("mmade", ade.mean()), ("mmfde", fde.mean())]
    return found


def _judgements(
    judge: Callable[[Array], Any],
    bones: dict[str, Any],
    past: Array,
    truth: Array,
    futures: Array,
    key: Array,
) -> dict[str, Array]:
    """The share of samples scored above 0.5, and the scores of real and spoiled windows."""
    real = jnp.concatenate([past, truth], axis=1)
    if (real_scores := judge(real)) is None:
        return {}
    pasts = jnp.repeat(past[:, None], futures.shape[1], axis=1)
    scores = judge(jax.lax.collapse(jnp.concatenate([pasts, futures], axis=2), 0, 2))
    return {
        "plausible": jnp.mean(scores.reshape(len(past), -1) > 0.5, axis=1),
        "quality_real": real_scores,
        "quality_shuffled": judge(jax.random.permutation(key, real, axis=1)),
        "quality_stretched": judge(stretch(bones, real, jnp.full(len(bones["rest"]), _STRETCH))),
    }
