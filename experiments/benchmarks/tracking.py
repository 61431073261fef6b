"""A stream behind an imperfect tracker: its regions, its faults and its present pose.

python -m experiments.benchmarks.tracking DATA [TABLE ...] [--model=RUN_FOLDER] [--subject=S11]
"""

import argparse
import functools
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

import posejax
import posejax_datasets
from experiments.benchmarks.unseen import Trial, trials_in
from experiments.cli import terminal
from posejax import Model, Motion, Stream
from posejax.inference.calibrating import regions_along
from posejax.inference.regions import RegionSizer
from posejax.inference.screening import screened
from posejax.seeds import random_key
from posejax.viz.tables import Table

_FPS, _MM = 50, 1000  # Human3.6M is in metres.
_AHEAD = [0, 4, 19, 49]  # The frames at 20, 100, 400 and 1000 ms.
_TIMES = ["20 ms", "100 ms", "400 ms", "1000 ms"]
# Of its 17 joints.
_ARM, _ANKLE, _SHINS, _OTHER_SHINS = [12, 13], 3, [2, 3, 5, 6], [5, 6, 2, 3]
_START = 250  # The frames of history before a stretch that is scored.


class Data:
    """The clips in a folder, and one stream for each skeleton."""

    def __init__(self, folder: Path, model: Model, subject: str) -> None:
        self.folder, self.model = folder, model
        splits = posejax_datasets.load(folder / "data_3d_h36m.npz").splits.values()
        self.takes = {c.name: c.motion for s in splits for c in s if c.name.startswith(subject)}
        self.clips = list(self.takes.values())

    @functools.cached_property
    def live(self) -> Stream:
        return self.model.stream(self.clips[0][:_START])

    @functools.cached_property
    def estimated(self) -> list[Trial]:
        found = (trials for name, trials in trials_in(self.folder) if "estimator" in name)
        return next(found, [])


def lost(data: Data) -> Table:
    """Every 2.6 s a left arm or the whole body, in turn, is lost for a second."""
    live = data.live
    found: dict[tuple[str, int], list[np.ndarray]] = {}
    for clip in data.clips:
        positions, shown = clip.positions(), clip.positions()
        live.restart(clip[:130])
        for number in range(130, len(clip) - _FPS):
            turn, unseen = divmod(number, 130)
            part, joints = ("an arm", _ARM) if turn % 2 else ("the body", slice(None))
            if unseen < _FPS:
                shown[number, joints] = np.nan
            live.observe(shown[number])
            if unseen + 1 in (5, 25, 50):
                errors = _distances(live.forecast(), positions[number + 1 :][:_FPS])
                both = np.array([errors, live.region.radii])[..., joints]
                found.setdefault((part, unseen + 1), []).append(both)
    rows = [
        [f"{part}, {frames / _FPS:g} s", str(len(each)), *_coverage(errors, radii, _MM)]
        for (part, frames), each in sorted(found.items())
        for errors, radii in [np.swapaxes(each, 0, 1)]
    ]
    title = "Lost joints in the 90% region, and its mean radius in mm"
    return Table(title, ["lost", "forecasts", *_TIMES], rows)


def sensor(data: Data) -> Table:
    """Every second take calibrates, and the others are scored against the true positions."""
    (shown, true), others = zip(*data.estimated[::2], strict=True), data.estimated[1::2]
    stated = np.concatenate(list(map(_distances, map(Motion.positions, shown), true))).mean()
    with_truth, without = data.model.calibrate(shown, true), data.model.calibrate(shown)
    live, forecasts = data.model.stream(shown[0]), []
    for clip, truth in others:
        goals = np.array([truth, clip.positions()])
        for onset, region in regions_along(live, clip, 0.5):
            errors = _distances(region.centre.positions(), goals[:, onset : onset + _FPS])
            forecasts.append([*errors, region.radii])
    to_truth, to_tracker, radii = np.swapaxes(forecasts, 0, 1)
    cases: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "as it is": (to_truth, {}),
        f"sensor_error={stated:.0f}": (to_truth, {"sensor_error": stated}),
        "calibrated with truths": (to_truth, {"calibration": with_truth}),
        "calibrated without": (to_truth, {"calibration": without}),
        "the same, against the tracker's frames": (to_tracker, {"calibration": without}),
        "the same, and sensor_error": (to_truth, {"calibration": without, "sensor_error": stated}),
    }
    sizer = functools.partial(RegionSizer, shown[0], data.model.codec(shown[0], 1.0), 0.9)
    rows = []
    for name, (errors, settings) in cases.items():
        whole = _held(errors, sizer(whole_body=True, **settings)(radii), 1)
        rows.append([name, *_coverage(errors, sizer(**settings)(radii), 1), whole])
    title = f"A pose estimator in the 90% region, and its mean radius in mm; {len(radii)} forecasts"
    return Table(title, ["", *_TIMES, "whole body"], rows)


def whole(data: Data) -> Table:
    """Forecasts in which every joint stays in its region throughout, for each probability."""
    sets, levels, rows = {"Human3.6M": data.clips}, (0.5, 0.9, 0.99), []
    if files := sorted(data.folder.glob("lafan1/*.bvh")):
        sets["LAFAN1"] = list(map(posejax.read_motion, files))
    for name, clips in sets.items():
        like, forecasts = clips[0], []
        bound = data.model.bind(like, levels=levels)
        codec, key = data.model._codec(like, 1.0, ""), random_key(0)
        for clip in clips:
            positions, frames = clip.positions(), codec.frames
            for onset in range(2 * frames, len(clip) - frames, 2 * frames):
                past = Motion.from_positions(clip.skeleton, clip.fps, positions[:onset][-600:])
                found = bound(codec.read(past), key)
                errors = _distances(found.centre.positions, positions[onset : onset + frames])
                forecasts.append([errors, *found.radii])
        errors, *radii = np.swapaxes(forecasts, 0, 1)
        scale = _MM if like.skeleton.metres_per_unit else 10  # LAFAN1 is in centimetres.
        wide = [
            _held(errors, RegionSizer(like, codec, level, whole_body=True)(each), scale)
            for level, each in zip(levels, radii, strict=True)
        ]
        rows.append([name, str(len(errors)), _held(errors, radii[1], scale), *wide])
    header = ["", "forecasts", "each joint's 90%", *(f"whole body's {x:.0%}" for x in levels)]
    return Table(
        "Forecasts that a region holds throughout, and its mean radius in mm", header, rows
    )


def faults(data: Data) -> Table:
    """Two seconds of each take, with a fault in every tenth frame or with timestamps."""
    random, live, rows = np.random.default_rng(0), data.live, []
    count, numbers = 2 * _FPS, np.arange(2 * _FPS)
    bad = numbers % 10 == 9

    def changed(change: Callable[[np.ndarray], Any]) -> Callable[..., Any]:
        def frames(path: CubicSpline) -> tuple[Any, ...]:
            shown = path(numbers)
            shown[bad] = change(shown[bad])
            return numbers, shown, [None] * count, 0

        return frames

    def timed(times: Callable[[], np.ndarray], jitter: float = 0) -> Callable[..., Any]:
        def frames(path: CubicSpline) -> tuple[Any, ...]:
            at = times()
            return at, path(at), at / _FPS + random.uniform(-jitter, jitter, len(at)), 0

        return frames

    def jumping(path: CubicSpline) -> tuple[Any, ...]:
        shifts = np.cumsum(bad)[:, None, None] * [3.0, 0, 0]
        return numbers, path(numbers) + shifts, [None] * count, shifts

    is_ankle, order = (np.arange(17) == _ANKLE)[:, None], np.arange(17)
    order[_SHINS] = _OTHER_SHINS
    cases = {
        "none": changed(lambda x: x),
        "an ankle at the origin": changed(lambda x: np.where(is_ankle, 0, x)),
        "an ankle 0.5 m off": changed(lambda x: x + is_ankle * [0.3, 0.4, 0]),
        "knees and ankles swapped": changed(lambda x: x[:, order]),
        "a jump of 3 m that stays": jumping,
        "a jump of 3 m and back": changed(lambda x: x + np.array([3.0, 0, 0])),
        "stamps with 10 ms of jitter": timed(lambda: numbers, 0.01),
        "frames up to 10 ms off, true stamps": timed(
            lambda: numbers + random.uniform(-0.49, 0.49, count)
        ),
        "100 Hz, true stamps": timed(lambda: np.arange(2 * count) / 2),
        "30 Hz, true stamps": timed(lambda: np.arange(60) * _FPS / 30),
    }
    for name, case in cases.items():
        errors, counts = [], np.zeros(3, int)
        for clip in data.clips:
            positions = clip[_START - 5 : _START + count + _FPS + 5].positions()
            path = CubicSpline(np.arange(len(positions)) - 5, positions)
            at, shown, stamps, shifts = case(path)
            live = _restarted(live, clip[:_START])
            for number, frame in enumerate(shown):
                live.observe(frame, time=stamps[number])
                # Three and ten share no factor, so frames with a fault are scored as the others.
                if at[number] >= 19.5 and number % (3 * len(at) // count or 2) == 0:
                    truth = path(at[number] + 1 + np.array(_AHEAD))
                    truth += np.broadcast_to(shifts, shown.shape)[number]
                    errors.append(_distances(live.forecast()[_AHEAD], truth).mean(axis=1))
            counts += list(vars(live.faults).values())
        means = [f"{_MM * error:.1f}" for error in np.mean(errors, axis=0)]
        rows.append([name, *means, *map(str, counts)])
    header = ["fault", *_TIMES, "impossible", "swaps", "jumps"]
    return Table("The mean error in mm, and the faults that were counted", header, rows)


def alarms(data: Data) -> Table:
    """Faults that are found in real motion, given as bare positions."""
    sets = {"Human3.6M": data.clips}
    for name in ("lafan1", "bvh_walk_run"):
        sets[name] = list(map(posejax.read_motion, sorted(data.folder.glob(f"{name}/**/*.bvh"))))
    rows = []
    for name, clips in sets.items():
        bare = [Motion.from_positions(x.skeleton, x.fps, x.positions()) for x in clips]
        counts = [list(vars(screened(clip, seconds=clip.seconds)[1]).values()) for clip in bare]
        if counts:
            rows.append([name, f"{sum(map(len, clips)):,}", *map(str, np.sum(counts, axis=0))])
    return Table("False alarms", ["", "frames", "impossible", "swaps", "jumps"], rows)


def tilt(data: Data) -> Table:
    """`predict` every five seconds of the walks, with the camera tilted by 15 degrees."""
    model, random, found = data.model, np.random.default_rng(0), []
    for clip in (clip for name, clip in data.takes.items() if "walking" in name):
        for onset in range(_START, len(clip) - _FPS, _START):
            heading = Rotation.from_rotvec(clip.skeleton.up_vector * random.uniform(0, 2 * np.pi))
            turn = Rotation.from_rotvec(heading.apply([np.radians(15), 0, 0])).as_matrix()
            positions = clip[onset - _START : onset + _FPS].positions()
            level, tilted = (
                Motion.from_positions(clip.skeleton, _FPS, x[:_START])
                for x in (positions, positions @ turn.T)
            )
            # Bound to the level clip, the model takes the tilted one as it comes.
            codec = model._codec(level, 1.0, "")
            blind = model.bind(level)(codec.read(tilted), random_key(0)).centre
            futures = [model.predict(x).positions() for x in (level, tilted)]
            futures = [futures[0], blind.positions @ turn, futures[1] @ turn]
            found.append(_distances(np.array(futures), positions[_START:])[:, _AHEAD].mean(axis=2))
    names = ["level", "tilted, and taken as level", "tilted"]
    means = _MM * np.mean(found, axis=0)
    rows = [[name, *(f"{x:.1f}" for x in row)] for name, row in zip(names, means, strict=True)]
    return Table(f"The mean error in mm; {len(found)} forecasts", ["camera", *_TIMES], rows)


def pose(data: Data) -> Table:
    """Four seconds of each take. One Euro is tuned for least error on these very frames."""
    random, rows, cases = np.random.default_rng(0), [], {}
    frames = slice(_START - 2 * _FPS, _START + 4 * _FPS)
    for deviation in (0.01, 0.03):
        truth = np.array([clip[frames].positions() for clip in data.clips])
        noisy = truth + random.normal(0, deviation, truth.shape)
        cases[f"{100 * deviation:g} cm of noise"] = data.clips[0], noisy, truth, _MM
    if data.estimated:
        pairs = [(shown[frames].positions(), truth[frames]) for shown, truth in data.estimated]
        noisy, truth = np.swapaxes(pairs, 0, 1)
        cases["a pose estimator"] = data.estimated[0].shown, noisy, truth, 1
    for name, (like, shown, truth, scale) in cases.items():
        live, ours = data.model.stream(like[:_START]), shown.copy()
        for frames_shown, poses in zip(shown, ours, strict=True):
            live.restart(Motion.from_positions(like.skeleton, _FPS, frames_shown[:85]))
            for number in range(85, len(poses)):
                live.observe(frames_shown[number])
                poses[number] = live.pose
        grid = itertools.product(2.0 ** np.arange(-2, 3), 2.0 ** np.arange(0, 6), (0.5, 1, 2))
        metres = scale / _MM
        filtered = (one_euro(shown, cutoff, beta * metres, other) for cutoff, beta, other in grid)
        scores = [_error_and_jitter(x, truth) for x in (shown, ours)]
        scores.insert(1, min(_error_and_jitter(x, truth) for x in filtered))
        rows.append([name, *(f"{scale * a:.1f}, {scale * b:.1f}" for a, b in scores)])
    title = "The error in mm, and the jitter: the error's second difference, in mm"
    return Table(title, ["", "the frames", "One Euro", "live.pose"], rows)


def one_euro(frames: np.ndarray, cutoff: float, beta: float, speed_cutoff: float) -> np.ndarray:
    """Casiez et al. 2012, on `[N, T, J, 3]`: a low-pass filter whose cutoff grows with speed."""

    def share(hertz: Any) -> Any:
        return 1 / (1 + _FPS / (2 * np.pi * hertz))

    smooth, velocity = frames.copy(), np.zeros_like(frames[:, 0])
    for number in range(1, frames.shape[1]):
        step = frames[:, number] - smooth[:, number - 1]
        velocity += share(speed_cutoff) * (_FPS * step - velocity)
        hertz = cutoff + beta * np.linalg.norm(velocity, axis=-1, keepdims=True)
        smooth[:, number] = smooth[:, number - 1] + share(hertz) * step
    return smooth


def _restarted(live: Stream, history: Motion) -> Stream:
    live.observe(np.full_like(live.pose, np.nan))  # A frame with no time resets the clock.
    live.restart(history)
    return live


def _error_and_jitter(poses: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    misses = (poses - truth)[:, 2 * _FPS :]
    return _distances(misses, 0).mean(), _distances(np.diff(misses, 2, axis=1), 0).mean()


def _distances(first: Any, second: Any) -> np.ndarray:
    return np.linalg.norm(first - second, axis=-1)


def _coverage(errors: np.ndarray, radii: np.ndarray, scale: float) -> Iterator[str]:
    """At each horizon, from `[N, T, J]`."""
    for frame in _AHEAD:
        inside = errors[:, frame] <= radii[:, frame]
        yield f"{inside.mean():.0%}, {scale * radii[:, frame].mean():.0f}"


def _held(errors: np.ndarray, radii: np.ndarray, scale: float) -> str:
    return f"{(errors <= radii).all(axis=(1, 2)).mean():.0%}, {scale * radii.mean():.0f}"


TABLES = {each.__name__: each for each in (lost, sensor, whole, faults, alarms, tilt, pose)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.tracking", None, __doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the datasets")
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; by default all")
    parser.add_argument("--model", default="humanoid", help="a run folder of --config=humanoid")
    parser.add_argument("--subject", default="S11", help="of Human3.6M")
    given = parser.parse_args(arguments)
    if set(given.tables) - set(TABLES):
        parser.error(f"give tables among {', '.join(TABLES)}")
    if not (given.data / "data_3d_h36m.npz").exists():
        parser.error(f"{given.data} lacks data_3d_h36m.npz.")
    terminal.dispatch_inline()
    logging.getLogger("posejax").setLevel(logging.ERROR)  # The faults are made on purpose.
    data = Data(given.data, posejax.load(given.model), f"{given.subject}/")
    if not data.clips:
        parser.error(f"there is no subject {given.subject}")
    for name in given.tables or TABLES:
        if name == "sensor" and not data.estimated:
            print(f"{given.data} lacks h36m_estimated, so `sensor` is left out.")
        else:
            print(TABLES[name](data).to_text(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
