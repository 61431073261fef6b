"""What a synthesizer is scored on: the paper's errors, its codes, and a minute of motion."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from posejax.data.demonstrations import HISTORY, Demonstrations, spread_indices
from posejax.data.representation import Representation
from posejax.evaluation import synthesis as measures
from posejax.evaluation.long_motion import frechet_distances
from posejax.evaluation.rows import Row, group_rows
from posejax.evaluation.synthesis import SAMPLES
from posejax.geometry.motion import Motion
from posejax.inference.synthesizer import Synthesizer
from posejax.methods.cvae_gail.manifold import embed_demonstrations
from posejax.methods.cvae_gail.splits import Split

PROTOCOL = f"samples{SAMPLES}"
SHARES = np.linspace(0, 1, 9)
FROZEN_SPEED = 0.25  # As a share of the pose speed of the experts' slowest mode.

_PRIOR_CODES = 32
_STRETCH_SECONDS = 2.0
_GROUND_SPEED_SECONDS = 6.0
_REFERENCE_POSES = 10_000
_RUNS_OF_A_MODE = 32
_DISTURBANCE = 0.5  # In the environment's coordinates, which are of about unit size.


class Measurements(NamedTuple):
    """Each metric's value for each held-out demonstration, and what the report draws.

    Attributes:
        reconstructions: for each demonstration, a trajectory under one of its codes: the first
            that was drawn, and not the best.
        codes: `[N, SAMPLES, Z]`, those that were drawn from each one's sub-trajectories.
    """

    model: dict[str, list[float]]
    experts: dict[str, list[float]]
    reconstructions: list[np.ndarray]
    codes: np.ndarray


def score(model: Synthesizer, train: Split, known: Split, held_out: Split) -> Measurements:
    """R-MSE and S-MSE, the experts' own, and how well the codes tell the modes apart.

    `known` is the part of `train` whose codes say where each mode lies.
    """
    rng, ranges = np.random.default_rng(0), measures.coordinate_ranges(train.demonstrations)
    data, truths = _embedded(model, held_out), held_out.demonstrations.paths()
    in_plane, first_states = model.representation is None, _first_states(train.demonstrations)
    ours: dict[str, list[float]] = {"r_mse": [], "r_mse_median": [], "s_mse": []}
    shown, drawn = [], []
    for index, (truth, start) in enumerate(zip(truths, _first_states(data), strict=True)):
        which = np.full(SAMPLES, index)
        posterior = model.agent.draw_codes(model.weights, jax.random.key(index), data, which)
        codes = np.concatenate([posterior, rng.standard_normal(posterior.shape, np.float32)])
        # In the plane, a model is not told where the demonstration began, as no other expert is.
        starts = rng.choice(first_states if in_plane else start[None], len(codes))
        points = model.trajectories(starts, codes, data.actions.shape[1], seed=index)
        samples = model.features(points)[:, : len(truth) - HISTORY]
        rebuilt, sampled = np.split(measures.normalised_errors(samples, truth[HISTORY:], ranges), 2)
        ours["r_mse"].append(float(rebuilt.min()))
        ours["r_mse_median"].append(float(np.median(rebuilt)))
        ours["s_mse"].append(float(sampled.min()))
        shown.append(samples[0].copy())
        drawn.append(posterior)
    if model.agent.encoder is None:
        ours = {"s_mse": ours["s_mse"]}
    elif len(train.names) > 1:
        ours |= _accuracies(model, known, held_out, np.stack(drawn))
    return Measurements(ours, _score_experts(train, held_out, in_plane), shown, np.stack(drawn))


def rows(scores: Mapping[str, list[float]], modes: np.ndarray, split: str) -> list[Row]:
    """Each metric's mean for each mode, and the mean of those."""
    found = []
    for metric, values in scores.items():
        means = {m: np.mean(values, where=modes == m) for m in dict.fromkeys(modes.tolist())}
        head = {"split": split, "metric": metric, "protocol": PROTOCOL}
        found += group_rows(head, means, np.mean(list(means.values())))
    return found


def interpolation(model: Synthesizer, train: Split) -> tuple[tuple[str, str], np.ndarray]:
    """The names of two ends, and the codes `[len(SHARES), Z]` on the line between them.

    The ends are the mean codes of the first two modes in the plane, and of the slowest and the
    fastest mode in motion. With one mode they are its slowest and fastest demonstrations.
    """
    if model.agent.encoder is None:
        ones = np.ones(model.agent.code_size, np.float32)
        return ("z = −1", "z = 1"), np.linspace(-ones, ones, len(SHARES))
    codes, modes = mean_codes(model, train), train.modes
    speeds = np.array([_mean_speed(path) for path in train.demonstrations.paths()])
    if len(train.names) == 1:
        names, ends = ("slowest clip", "fastest clip"), codes[[speeds.argmin(), speeds.argmax()]]
    else:
        by_speed = sorted(train.names, key=lambda mode: np.median(speeds[modes == mode]))
        first, last = (by_speed[0], by_speed[-1]) if model.representation else train.names[:2]
        names = (first, last)
        ends = np.stack([codes[modes == mode].mean(axis=0) for mode in names])
    return names, np.stack([model.blend(ends[0], ends[1], share) for share in SHARES])


def long_motion(
    model: Synthesizer, line: np.ndarray, train: Split, held_out: Split, seconds: float
) -> dict[str, Any]:
    """Checks on `seconds` of motion under the codes of `line` and under codes from the prior.

    Real held-out motion gets the same measures, for scale.
    """
    body = model.representation
    assert body is not None
    fps, poses = body.fps, np.concatenate(train.demonstrations.paths())
    poses = poses[spread_indices(len(poses), _REFERENCE_POSES)]
    usual = min(
        np.median([_mean_speed(path) for path in train.paths(mode)]) for mode in train.names
    )

    def measure(path: np.ndarray) -> dict[str, float]:
        slowest = measures.mean_speeds(path, max(round(_STRETCH_SECONDS * fps), 1)).min()
        return {
            "stride_hz": measures.stride_frequency(path, fps),
            "slowest_pace": float(slowest / max(usual, 1e-8)),
            "distance_to_data": float(measures.distances_to_data(path[::3], poses).mean()),
        }

    prior = np.random.default_rng(0).standard_normal((_PRIOR_CODES, line.shape[1]), np.float32)
    codes = np.concatenate([line, prior])
    points = model.trajectories(model.starts_for(codes), codes, max(round(seconds * fps), 2))
    left = [path.any() for path in model.outside(points)]
    runs: list[dict[str, Any]] = [
        {"code": code.tolist(), **measure(path), "left_manifold": bool(gone)}
        for code, path, gone in zip(codes, model.features(points), left, strict=True)
    ]
    for run in runs[: len(line)]:
        run["speed"] = _ground_speed(model.generate(run["code"], _GROUND_SPEED_SECONDS), body)
    experts = {}
    for mode in held_out.names:
        each = [measure(path) for path in held_out.paths(mode)]
        experts[mode] = {name: float(np.median([m[name] for m in each])) for name in each[0]}
    return {
        "seconds": seconds,
        "interpolation": [{"share": s, **run} for s, run in zip(SHARES, runs, strict=False)],
        "prior": runs[len(line) :],
        "experts": experts,
    }


def frechet_scores(
    model: Synthesizer, train: Split, held_out: Split, seconds: float
) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    """Fréchet distances to each mode's held-out frames: the model's, and the training clips'.

    `frechet` is of `seconds` of motion from a demonstration's start, under its code.
    `frechet_disturbed` is of the first second after that start is moved at random.
    """
    assert model.representation is not None
    second, rng = max(round(model.representation.fps), 2), np.random.default_rng(0)
    starts, codes = _first_states(_embedded(model, held_out)), mean_codes(model, held_out)
    found = {}
    for mode in held_out.names:
        which = np.resize(np.flatnonzero(held_out.modes == mode), _RUNS_OF_A_MODE)
        noise = _DISTURBANCE * rng.standard_normal(starts[which, :1].shape, np.float32)
        steady = model.trajectories(starts[which], codes[which], max(round(seconds * second), 2))
        disturbed = model.trajectories(starts[which] + noise, codes[which], second)
        seen = train.paths(mode) if mode in train.names else train.demonstrations.paths()
        runs = (model.features(points) for points in (steady, disturbed))
        found[mode] = frechet_distances(held_out.paths(mode), seen, *runs)
    baseline, plain, recovering = np.array([found[mode] for mode in held_out.modes]).T.tolist()
    return {"frechet": plain, "frechet_disturbed": recovering}, {"frechet": baseline}


def mean_codes(model: Synthesizer, split: Split) -> np.ndarray:
    return np.asarray(model.agent.mean_codes(model.weights, _embedded(model, split)))


def _accuracies(
    model: Synthesizer, train: Split, held_out: Split, drawn: np.ndarray
) -> dict[str, list[float]]:
    """Whether the nearest mode is the true one, for whole demonstrations and sub-trajectories."""
    known = mean_codes(model, train), train.modes
    whole = measures.nearest_centre(mean_codes(model, held_out), *known) == held_out.modes
    parts = np.stack([measures.nearest_centre(codes, *known) for codes in drawn])
    return {
        "mode_accuracy": whole.astype(float).tolist(),
        "window_accuracy": (parts == held_out.modes[:, None]).mean(axis=1).tolist(),
    }


def _score_experts(train: Split, held_out: Split, aligned: bool) -> dict[str, list[float]]:
    """Training demonstrations as the samples: of the same mode for R-MSE, of any for S-MSE."""
    rng, ranges = np.random.default_rng(0), measures.coordinate_ranges(train.demonstrations)
    everyone, by_mode = train.demonstrations.paths(), {m: train.paths(m) for m in train.names}

    def errors(others: list[np.ndarray], truth: np.ndarray) -> np.ndarray:
        samples = measures.rival_paths(rng, others, len(truth), aligned)
        return measures.normalised_errors(samples, truth, ranges)

    truths = [path[HISTORY:] for path in held_out.demonstrations.paths()]
    peers = [by_mode.get(mode, everyone) for mode in held_out.modes]
    alike = [errors(others, truth) for others, truth in zip(peers, truths, strict=True)]
    return {
        "r_mse": [float(each.min()) for each in alike],
        "r_mse_median": [float(np.median(each)) for each in alike],
        "s_mse": [float(errors(everyone, truth).min()) for truth in truths],
    }


def _ground_speed(motion: Motion, body: Representation) -> float:
    """How far the pelvis gets over the floor in a second, in metres: the mean over a clip."""
    origin, up = body.path(motion).origin, body.skeleton.up_vector
    path = origin - np.outer(origin @ up, up)
    lag = max(round(body.fps), 1)
    covered = np.linalg.norm(path[lag:] - path[:-lag], axis=1).mean()
    return float(covered * body.metres * body.fps / lag)


def _embedded(model: Synthesizer, split: Split) -> Demonstrations:
    speed = model.agent.env.speed
    return embed_demonstrations(model.manifold, model.weights, split.demonstrations, speed)


def _first_states(data: Demonstrations) -> np.ndarray:
    return np.asarray(data.points)[:, :HISTORY]


def _mean_speed(path: np.ndarray) -> float:
    return float(measures.mean_speeds(path, len(path))[0])
