"""How closely a humanoid follows paths, the quality of its motion on them, and how long one takes.

python -m experiments.benchmarks.paths DATA [--model=RUN_FOLDER] [--every=1]
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import posejax
from experiments.benchmarks.long_motion import counts
from posejax import Model, Motion
from posejax.evaluation import motion_quality
from posejax.evaluation.quality import MEASURES
from posejax.geometry.ground_path import TO_COMPLEX, to_points
from posejax.inference.path_following import seconds_along
from posejax.skeletons import find_body
from posejax.skeletons.body import PELVIS
from posejax.skeletons.orientation import leg_length
from posejax.viz.tables import Table

_SECONDS, _SPACING = 10.0, 0.02
# Each path's radius and length in leg lengths, and its speed as a share of the clip's.
PATHS = {
    "radius 2": (2, 100, None),
    "radius 4": (4, 100, None),
    "radius 4, 20% faster": (4, 100, 1.2),
    "radius 4, to a stop": (4, 8, None),
}


def slalom(radius: float, length: float) -> np.ndarray:
    """Quarter circles to the left and the right in turn, as complex points from 0 along +1."""
    travelled = np.arange(0, length, _SPACING)
    sides = np.where((travelled / (radius * np.pi / 2) + 0.5) % 2 < 1, 1, -1)
    return np.cumsum(_SPACING * np.exp(1j * np.cumsum(sides * _SPACING / radius)))


def measure(
    model: Model, clips: Sequence[Motion], radius: float, length: float, share: float | None
) -> list[str]:
    """`counts`, the pelvis's largest distances from a path and its end, and the median time."""
    found, off, ends, times = [], [], [], []
    for clip in clips:
        joint_map, back = find_body(clip), round(clip.fps / 2)
        body = joint_map.body(clip.positions())
        leg, origin = leg_length(body), body[-1, PELVIS]
        velocity = (origin - body[-1 - back, PELVIS]) @ joint_map.axes.T @ TO_COMPLEX * 2
        curve = leg * slalom(radius, length) * velocity / abs(velocity)
        path, speed = origin + to_points(curve) @ joint_map.axes, share and share * abs(velocity)
        seconds = seconds_along(clip, path) if (stops := length < 20) else _SECONDS
        started = time.perf_counter()
        future = model.predict(clip, seconds, path=path, speed=speed)
        times.append(time.perf_counter() - started)
        found.append(motion_quality(clip, future, joint_map))
        pelvis = joint_map.body(future.positions())[:, PELVIS] - origin
        apart = np.abs((pelvis @ joint_map.axes.T @ TO_COMPLEX)[:, None] - curve) / leg
        off.append(apart.min(axis=1).max())
        ends.append(apart[-1, -1])
    end = f"{max(ends):.3f}" if stops else ""
    return [*counts(found), f"{max(off):.3f}", end, f"{np.median(times):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.paths", None, __doc__)
    parser.add_argument("data", type=Path, help="the folder that holds bvh_walk_run")
    parser.add_argument("--model", default="humanoid", help="a run folder of --config=humanoid")
    parser.add_argument("--every", type=int, default=4, help="takes one clip in so many")
    arguments = parser.parse_args()
    if arguments.every < 1:
        parser.error("--every must be at least 1.")
    model, rows = posejax.load(arguments.model), []
    for gait in ("walk", "run"):
        files = sorted(arguments.data.glob(f"bvh_walk_run/{gait}/*.bvh"))[:: arguments.every]
        if clips := list(map(posejax.read_motion, files)):
            rows += [[f"{gait}s", name, *measure(model, clips, *p)] for name, p in PATHS.items()]
    if not rows:
        parser.error(f"{arguments.data} has no bvh_walk_run.")
    header = ["clips", "path", "pass", *MEASURES, "from the path", "from its end", "time, s"]
    print(Table("Clips within all five limits, and outside each", header, rows).to_markdown())


if __name__ == "__main__":
    main()
