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
from posejax.evaluation.batches import StackedClips, in_batches
from posejax.evaluation.forecasts import Scorer
from posejax.evaluation.protocols import Selection
from posejax.evaluation.regions import LEVELS, region_scores
from posejax.methods.base import Inputs
from posejax.methods.forecaster import Forecaster

_BATCH = 32
_NEIGHBOURS = 32
# The order of the rows of results.json. `jax.jit` sorts a dict's keys.
_ORDER = (
    *("ade", "fde", "energy_score", "nearest", "apd", "mmade", "mmfde"),
    *("bone_error", "first_step", "steps", "true_first_step", "true_steps"),
)
_SIMILAR_METRES = 0.5
_STRETCH = 1.3


def sample_scorer(
    method: Forecaster,
    representation: Representation,
    frames: int,
    samples: int,
    complete: bool = True,
) -> Scorer:
    """`(weights, stacked, windows) -> {metric: [W]}`, as `score_samples` gives them.

    `complete` adds the multimodal metrics and, for a calibrated method, what
    `regions.with_calibration` needs. Validation does without them.
    """
    (history, horizon), levels = method.window, LEVELS if complete and method.calibrated else ()
    bones, unit = bone_map(representation), representation.skeleton.metres_per_unit or 1.0

    @jax.jit
    def draw(shared: tuple[Any, Array], windows: Windows, key: Array) -> tuple[Array, Any]:
        weights, features = shared
        past, truth = jnp.split(features[windows.frames(history, frames)], [history], axis=1)
        inputs = Inputs(past, frames, representation.fps, levels)
        futures, probabilities, centre, radii, _ = method.sample(weights, inputs, key, samples)
        found = {}
        if levels:
            misses = ((truth - centre) * representation.scale).reshape(len(past), frames, -1, 3)
            found = {"probabilities": probabilities, **region_scores(unit * misses, unit * radii)}
        if frames >= horizon:
            quality = functools.partial(method.quality, weights)
            found |= _quality_scores(
                quality, bones, past, truth[:, :horizon], futures[:, :, :horizon], key
            )
        return jnp.broadcast_to(futures, (*futures.shape[:2], *truth.shape[1:])), found

    def score(weights: Any, stacked: StackedClips, windows: Windows) -> dict[str, np.ndarray]:
        batches = in_batches(draw, (weights, stacked.features), windows, _BATCH)
        return score_samples(batches, representation, stacked, windows, frames, complete)

    return score


def score_samples(
    batches: Iterable[tuple[np.ndarray, Mapping[str, np.ndarray]]],
    representation: Representation,
    stacked: StackedClips,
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
    seen = stacked.features[numbers]
    candidates = _candidates(seen, scale) if multimodal else None
    bones = bone_map(representation)
    found: defaultdict[str, list[np.ndarray]] = defaultdict(list)
    done = size = 0
    for futures, others in batches:
        count, size = len(futures), max(size, len(futures))
        batch = futures, seen[done : done + count], others.get("probabilities")
        drawn, own, stated = jax.device_put(_padded(batch, size))
        with jax.default_matmul_precision("highest"):
            scores = _window_scores(drawn, own, stated, scale, bones, multimodal)
            if candidates is not None:
                scores |= _multimodal_errors(drawn, own[:, 0], scale, *candidates, similar)
        for name in _ORDER:
            if name in scores:
                found[name].append(np.asarray(scores[name])[:count])
        for name, values in others.items():
            found[name].append(values)
        done += count
    return {name: np.concatenate(parts) for name, parts in found.items()}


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


def _padded(batch: Any, size: int) -> Any:
    """Repeats the last window of a short batch, so that nothing compiles twice."""

    def pad(array: np.ndarray) -> np.ndarray:
        return array if len(array) == size else array[np.arange(size).clip(max=len(array) - 1)]

    return jax.tree.map(pad, batch)


def _candidates(seen: np.ndarray, scale: np.ndarray) -> tuple[Array, Array]:
    """Every window's last observed pose `[W, C]` and future `[W, T, C]`, in metres."""
    return jax.device_put((seen[:, 0] * scale, seen[:, 1:] * scale))


@functools.partial(jax.jit, static_argnames="multimodal")
def _window_scores(
    futures: Array, seen: Array, stated: Array | None, scale: Array, bones: Any, multimodal: bool
) -> dict[str, Array]:
    """Scores futures `[B, S, T, C]` against their own windows `[B, 1 + T, C]`.

    `stated` `[B, S]` are the futures' probabilities, if the model gives any.
    """

    def score(window: tuple[Array, Array, Array | None]) -> dict[str, Array]:
        drawn, own, probabilities = window
        misses = (drawn - own[1:]) * scale
        errors = jnp.linalg.norm(misses, axis=-1)
        scores = {"ade": errors.mean(axis=1).min(), "fde": errors[:, -1].min()}
        if probabilities is not None:
            scores["nearest"] = errors.mean(axis=1).argmin()
        if multimodal:
            distances = metrics.pairwise_distances(jnp.pad(misses, ((1, 0), (0, 0), (0, 0))))
            energy = metrics.energy_from_distances(distances, probabilities)
            scores["energy_score"] = energy / np.sqrt(len(own) - 1)
            scores["apd"] = metrics.mean_pairwise(distances[1:, 1:])
        return scores | _smoothness(drawn, own, scale, bones)

    # One window's samples fit the processor's cache, where a batch's do not.
    return jax.lax.map(score, (futures, seen, stated))


@jax.jit
def _multimodal_errors(
    futures: Array, last: Array, scale: Array, all_last: Array, all_futures: Array, similar: float
) -> dict[str, Array]:
    """`mmade` and `mmfde` `[B]`, against the `_candidates` whose pose is `similar` to `last`."""

    def score(window: tuple[Array, Array]) -> Array:
        drawn, pose = window[0] * scale, window[1] * scale
        near = jnp.linalg.norm(all_last - pose, axis=-1) < similar
        # Few windows are near, and their number varies, so they are scored in chunks.
        chunks = -(-len(near) // _NEIGHBOURS)
        indices = jnp.flatnonzero(near, size=chunks * _NEIGHBOURS, fill_value=-1)
        indices, drawn = indices.reshape(chunks, _NEIGHBOURS), drawn - pose

        def add(chunk: Array, totals: Array) -> Array:
            errors = metrics.best_of_samples(drawn, all_futures[indices[chunk]] - pose)
            return totals + jnp.stack(errors).sum(axis=1, where=indices[chunk] >= 0)

        count = near.sum()
        return jax.lax.fori_loop(0, -(-count // _NEIGHBOURS), add, jnp.zeros(2)) / count

    means = jax.lax.map(score, (futures, last))
    return {"mmade": means[:, 0], "mmfde": means[:, 1]}


def _smoothness(futures: Array, seen: Array, scale: Array, bones: Any) -> dict[str, Array]:
    """Bones and steps of futures `[S, T, C]`; `seen` `[1 + T, C]` starts a frame before them."""

    def joint_steps(frames: Array) -> Array:
        changes = jnp.diff(frames * scale, axis=-2)
        joints = changes.reshape(*changes.shape[:-1], len(scale) // 3, 3)
        return jnp.linalg.norm(joints, axis=-1).mean(axis=-1)

    last, truth = seen[0], seen[1:]
    strain = bone_lengths(bones, futures) / bone_lengths(bones, truth) - 1
    return {
        "bone_error": jnp.abs(strain).mean(),
        "first_step": jnp.linalg.norm((futures[:, 0] - last) * scale, axis=-1).mean(),
        "true_first_step": jnp.linalg.norm((truth[0] - last) * scale),
        "steps": joint_steps(futures).mean(axis=0),
        "true_steps": joint_steps(truth),
    }


def _quality_scores(
    quality: Callable[[Array], Any],
    bones: dict[str, Any],
    past: Array,
    truth: Array,
    futures: Array,
    key: Array,
) -> dict[str, Array]:
    """The share of samples scored above 0.5, and the scores of real and corrupted windows."""
    real = jnp.concatenate([past, truth], axis=1)
    if (real_scores := quality(real)) is None:
        return {}
    pasts = jnp.repeat(past[:, None], futures.shape[1], axis=1)
    scores = quality(jax.lax.collapse(jnp.concatenate([pasts, futures], axis=2), 0, 2))
    return {
        "plausible": jnp.mean(scores.reshape(len(past), -1) > 0.5, axis=1),
        "quality_real": real_scores,
        "quality_shuffled": quality(jax.random.permutation(key, real, axis=1)),
        "quality_stretched": quality(stretch(bones, real, jnp.full(len(bones["rest"]), _STRETCH))),
    }
