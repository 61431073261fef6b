"""Scores many sampled futures for each window: accuracy, diversity and plausibility."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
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
from posejax.evaluation.protocols import Selection
from posejax.evaluation.recording import Recording, in_batches
from posejax.evaluation.regions import LEVELS, region_scores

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
    outlook: Callable[..., Any] | None = None,
) -> Scorer:
    """`(weights, recording, windows) -> {metric: [W]}`, as `score_samples` gives them.

    `quality` judges windows of `sum(window)` frames. A method's `outlook` stands in for its
    `forecast`, and adds what `regions.with_calibration` needs.
    """
    history, horizon = window
    bones, unit = bone_map(representation), representation.skeleton.metres_per_unit or 1.0

    @jax.jit
    def draw(shared: tuple[Any, Array], windows: Windows, key: Array) -> tuple[Array, Any]:
        weights, features = shared
        past, truth = jnp.split(features[windows.frames(history, frames)], [history], axis=1)
        if outlook is None:
            futures, found = forecast(weights, past, frames, key, samples), {}
        else:
            futures, stated, centre, radii = outlook(weights, past, frames, key, samples, LEVELS)
            misses = ((truth - centre) * representation.scale).reshape(len(past), frames, -1, 3)
            found = {"probabilities": stated, **region_scores(unit * misses, unit * radii)}
        if frames >= horizon:
            judge = functools.partial(quality, weights)
            found |= _judgements(
                judge, bones, past, truth[:, :horizon], futures[:, :, :horizon], key
            )
        return jnp.broadcast_to(futures, (*futures.shape[:2], *truth.shape[1:])), found

    def score(weights: Any, recording: Recording, windows: Windows) -> dict[str, np.ndarray]:
        batches = in_batches(draw, (weights, recording.features), windows, _BATCH)
        return score_samples(batches, representation, recording, windows, frames, multimodal)

    return score


def score_samples(
    batches: Iterable[tuple[np.ndarray, Mapping[str, np.ndarray]]],
    representation: Representation,
    recording: Recording,
    windows: Windows,
    frames: int,
    multimodal: bool = True,
) -> dict[str, np.ndarray]:
    """Each window's metrics, from batches of futures `[B, S, frames, C]` and any other scores.

    Distances are over the predicted joints as one vector, in metres, or in the file's units where
    those are unknown. `multimodal` adds `apd`, `mmade`, `mmfde` and `energy_score`, which take most
    of the time. `steps` and `true_steps` are for `with_cmd`.
    """
    unit = representation.skeleton.metres_per_unit or 1.0
    scale = (unit * representation.scale).astype(np.float32)
    similar = _SIMILAR_METRES * unit / representation.metres
    # Each window starts at its last observed frame.
    numbers = np.asarray(windows.frames(1, frames))
    seen = (recording.features * scale)[numbers]
    neighbours = _Neighbours(seen, similar) if multimodal else None
    bones = bone_map(representation)
    found: defaultdict[str, list[Any]] = defaultdict(list)
    for futures, others in batches:
        done = len(found["ade"])
        stated = others.get("probabilities", [None] * len(futures))
        for drawn, chances, own in zip(futures * scale, stated, seen[done:], strict=False):
            ade, fde = metrics.best_of_samples(drawn - own[0], own[None, 1:] - own[0])
            found["ade"].append(ade[0])
            found["fde"].append(fde[0])
            if multimodal:
                found["energy_score"].append(metrics.energy_score(drawn, own[1:], chances))
            if chances is not None:
                found["nearest"].append(np.linalg.norm(drawn - own[1:], axis=-1).mean(1).argmin())
            for name, value in (neighbours.score(drawn, own[0]) if neighbours else {}).items():
                found[name].append(value)
        truth = recording.features[numbers[done : done + len(futures)]]
        for name, values in {**_smoothness(futures, truth, scale, bones), **others}.items():
            found[name].extend(np.asarray(values))
    return {name: np.array(values) for name, values in found.items()}


def with_cmd(
    scores: Mapping[str, np.ndarray], selection: Selection
) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """The metrics of each window, and `cmd`: that of each group, weighted by its windows."""
    metrics_of_windows = dict(scores)
    steps, true_steps = (metrics_of_windows.pop(name) for name in ("steps", "true_steps"))
    if not steps.size:
        return metrics_of_windows, {}
    groups = selection.members().values()
    total = sum(len(m) * metrics.cmd(steps[m].mean(axis=0), true_steps[m].mean()) for m in groups)
    return metrics_of_windows, {"cmd": total / len(steps)}


class _Neighbours:
    """Scores samples against the futures of all windows that end in a similar pose."""

    def __init__(self, seen: np.ndarray, similar: float) -> None:
        self._last, self._futures, self._similar = seen[:, 0].copy(), seen[:, 1:], similar
        self._squares = np.einsum("wtd,wtd->wt", self._futures, self._futures)

    def score(self, drawn: np.ndarray, last: np.ndarray) -> dict[str, float]:
        near = np.flatnonzero(np.linalg.norm(self._last - last, axis=-1) < self._similar)
        ade, fde = metrics.best_of_samples(drawn, self._futures[near], self._squares[near])
        return {"apd": metrics.apd(drawn), "mmade": ade.mean(), "mmfde": fde.mean()}


@jax.jit
def _smoothness(futures: Array, seen: Array, scale: Array, bones: Any) -> dict[str, Array]:
    """Bones and steps of futures `[B, S, T, C]`; `seen` `[B, 1 + T, C]` starts a frame before."""

    def joint_steps(frames: Array) -> Array:
        changes = jnp.diff(frames * scale, axis=-2)
        joints = changes.reshape(*changes.shape[:-1], len(scale) // 3, 3)
        return jnp.linalg.norm(joints, axis=-1).mean(axis=-1)

    last, truth = seen[:, :1], seen[:, 1:]
    strain = bone_lengths(bones, futures) / bone_lengths(bones, truth)[:, None] - 1
    return {
        "bone_error": jnp.abs(strain).mean(axis=(1, 2, 3)),
        "first_step": jnp.linalg.norm((futures[:, :, 0] - last) * scale, axis=-1).mean(axis=1),
        "true_first_step": jnp.linalg.norm((truth[:, 0] - last[:, 0]) * scale, axis=-1),
        "steps": joint_steps(futures).mean(axis=1),
        "true_steps": joint_steps(truth),
    }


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
