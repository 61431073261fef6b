"""A humanoid's in-betweens, joins, loops and repairs on real clips, and how long each takes.

python -m experiments.benchmarks.editing DATA [--model=RUN_FOLDER] [--gaps=N]
"""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

import posejax
import posejax_datasets
from experiments.benchmarks.long_motion import stretches
from posejax import Model, Motion
from posejax.evaluation import motion_quality
from posejax.evaluation.inbetween_protocol import GAPS, RATE, cubic, gap_errors, gaps_in
from posejax.geometry.motion import made_in
from posejax.geometry.resampling import resample
from posejax.inference.conditioned import inbetween_body
from posejax.inference.editing.inbetweening import Inbetweener
from posejax.skeletons import BODY, JointMap, body_motion, find_body
from posejax.skeletons.body import LIMBS
from posejax.skeletons.orientation import leg_length
from posejax.viz.tables import Table

_CONTEXT = 300  # Frames on each side of a gap.
_CLIPS = 24  # The most that are looped, joined or damaged, of each dataset.
_JERK_LIMIT = 1.5


def jerk_share(motion: Motion, recorded: Sequence[Motion], joint_map: JointMap) -> float:
    """The greatest jerk at the frames that were made, over the 99% quantile of the recorded."""
    near = np.convolve(_made(motion), np.ones(4), "valid") > 0
    usual = np.quantile(np.concatenate([_jerks(clip, joint_map) for clip in recorded]), 0.99)
    return float(_jerks(motion, joint_map)[near].max() / usual)


def inbetweens(model: Model, motions: Sequence[Motion], count: int) -> Iterator[tuple[str, str]]:
    # `model.inbetween` but for its checks, and its search for the body in every call.
    inbetweener, jerks = Inbetweener.of(model, max(motions, key=len)), []

    def fill(before: Motion, after: Motion, frames: int) -> Motion:
        before, after = before[-_CONTEXT:], after[:_CONTEXT]
        made = inbetweener(before, after, frames)
        whole = posejax.concatenate([before[-3:], made, after[:3]])
        jerks.append(jerk_share(whole, [before, after], inbetweener.joint_map))
        return made

    def network_alone(before: Motion, after: Motion, frames: int) -> Motion:
        sides = before[-_CONTEXT // 5 :].positions(), after[: _CONTEXT // 5].positions()
        return Motion.from_positions(BODY, RATE, inbetween_body(model, *sides, frames, RATE))

    bodies = [body_motion(motion, inbetweener.joint_map) for motion in motions]
    for frames in GAPS:
        ours, line, curve = gap_errors(fill, motions, inbetweener.joint_map, frames, count).mean(0)
        alone = gap_errors(network_alone, bodies, find_body(bodies[0]), frames, count)[:, 0].mean()
        shares = f"{ours / line:.3f} ({alone / line:.3f}, {curve / line:.3f})"
        yield f"in-between of {frames} frames", shares
    yield "in-betweens within the jerk limit", _count([jerk <= _JERK_LIMIT for jerk in jerks])


def transitions(model: Model, clips: Sequence[Motion]) -> Iterator[tuple[str, str]]:
    joint_map = find_body(max(clips, key=len))
    loops = []
    for clip in clips:
        looped = model.loop(clip, repeats=10)
        # A loop does not go on from its clip's last frame, so that seam is left out.
        ours, usual = (np.quantile(_jerks(each, joint_map), 0.99) for each in (looped, clip))
        loops.append(motion_quality(clip, looped, joint_map)._replace(jerk=ours / usual).passes)
    yield "loops within the five limits", _count(loops)
    pairs = zip(clips, [*clips[len(clips) // 2 :], *clips], strict=False)
    jerks = [jerk_share(model.join(*pair), pair, joint_map) for pair in pairs]
    yield "joins within the jerk limit", _count([jerk <= _JERK_LIMIT for jerk in jerks])


def hidden_limbs(model: Model, motions: Sequence[Motion], count: int) -> Iterator[tuple[str, str]]:
    """Each limb in turn, from its shoulder or hip on, in a clip of bare positions."""
    joint_map, frames, errors = find_body(max(motions, key=len)), round(RATE), []
    for number, (motion, start) in enumerate(gaps_in(motions, frames, count)):
        limb, first = (
            joint_map.weights[LIMBS[number % 4]].argmax(axis=1),
            max(start - _CONTEXT // 2, 0),
        )
        truth = motion[first : start + frames + _CONTEXT // 2].positions()
        start, stop, shown = start - first, start - first + frames, truth.copy()
        shown[start:stop, motion.skeleton.subtree(limb[0])] = np.nan
        ours = model.repair(Motion.from_positions(motion.skeleton, RATE, shown)).positions()
        found = np.stack([ours[start:stop], cubic(truth[:start], truth[stop:], frames)])
        errors.append(np.linalg.norm(found - truth[start:stop], axis=-1)[..., limb].mean((1, 2)))
    ours, curve = np.mean(errors, axis=0)
    yield "a limb hidden for 1 s", f"{ours / curve:.3f}"


def glitches(model: Model, clips: Sequence[Motion]) -> Iterator[tuple[str, str]]:
    """Each clip as bare positions: as it is, with a spike, and with its arms or legs swapped."""
    joint_map, random = find_body(max(clips, key=len)), np.random.default_rng(0)
    limbs = joint_map.weights[LIMBS].argmax(axis=-1)
    changed, spikes, swaps = list[bool](), list[bool](), list[bool]()
    for number, clip in enumerate(clips):
        truth = clip.positions()
        leg, shown = leg_length(joint_map.body(truth)), truth.copy()
        changed += list(_made(model.repair(Motion.from_positions(clip.skeleton, RATE, truth))))
        spike = slice(at := len(clip) // 4, at + 1 + number % 3)
        swap = slice(at := len(clip) // 2, at + 1 + number % 12)
        offset = random.normal(size=3)
        shown[spike, random.choice(limbs.ravel())] += 0.25 * leg * offset / np.linalg.norm(offset)
        left, right = (clip.skeleton.subtree(j) for j in limbs.reshape(2, 2, 3)[number % 2, :, 0])
        shown[swap, left + right] = truth[swap, right + left]
        ours = model.repair(Motion.from_positions(clip.skeleton, RATE, shown)).positions()
        for mended, frames in ((spikes, spike), (swaps, swap)):
            mended.append(np.linalg.norm(ours - truth, axis=-1)[frames].max() < 0.08 * leg)
    yield "spikes mended", _count(spikes)
    yield "swaps mended", _count(swaps)
    yield "undamaged frames that repair changes", _count(changed)


def times(model: Model, clip: Motion) -> Iterator[tuple[str, str]]:
    """The least of three calls on ten seconds, of which the first may compile."""
    half, positions = len(clip) // 2, clip.positions()
    positions[half : half + 30], positions[60:90, -1] = np.nan, np.nan
    damaged = Motion.from_positions(clip.skeleton, clip.fps, positions)
    operations: dict[str, Callable[[], object]] = {
        "inbetween": lambda: model.inbetween(clip[:half], clip[half + 30 :]),
        "join": lambda: model.join(clip, clip),
        "loop": lambda: model.loop(clip),
        "repair": lambda: model.repair(damaged),
    }
    for name, operation in operations.items():
        seconds = []
        for _ in range(3):
            started = time.perf_counter()
            operation()
            seconds.append(time.perf_counter() - started)
        yield f"seconds for {name}", f"{min(seconds):.2f}"


def motions_in(data: Path) -> Iterator[tuple[str, list[Motion]]]:
    """Those whose files are in the folder."""
    if (data / "data_3d_h36m.npz").exists():
        test = posejax_datasets.load(data / "data_3d_h36m.npz").splits["test"]
        yield "Human3.6M, S11", [clip.motion for clip in test if clip.name.startswith("S11/")]
    for name, pattern in (("LAFAN1", "lafan1/*.bvh"), ("walks and runs", "bvh_walk_run/**/*.bvh")):
        if files := sorted(data.glob(pattern)):
            yield name, list(map(posejax.read_motion, files))


def measure(model: Model, motions: Sequence[Motion], count: int) -> dict[str, str]:
    """Takes of under ten seconds are too short for the gaps and the times."""
    long = stretches(motions)
    clips = long or motions
    clips = [clips[n] for n in np.linspace(0, len(clips) - 1, min(len(clips), _CLIPS), dtype=int)]
    parts = [transitions(model, clips), glitches(model, clips)]
    if long:
        first = [inbetweens(model, motions, count), hidden_limbs(model, motions, count // 2)]
        parts = [*first, *parts, times(model, clips[len(clips) // 2])]
    return {name: value for part in parts for name, value in part}


def _jerks(motion: Motion, joint_map: JointMap) -> np.ndarray:
    third = np.diff(joint_map.body(motion.positions()), 3, axis=0)
    return np.linalg.norm(third, axis=-1).mean(axis=1)


def _made(motion: Motion) -> np.ndarray:
    return made_in(motion).max(axis=1)


def _count(found: Sequence[bool]) -> str:
    return f"{sum(found):,} of {len(found):,}"


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.editing", None, __doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the datasets")
    parser.add_argument("--model", default="humanoid", help="a run folder of --config=humanoid")
    parser.add_argument("--gaps", type=int, default=100, help="of each length, in each dataset")
    arguments = parser.parse_args()
    if arguments.gaps < 2:
        parser.error("--gaps must be at least 2.")
    model = posejax.load(arguments.model)
    found = {
        name: measure(model, [resample(motion, RATE) for motion in motions], arguments.gaps)
        for name, motions in motions_in(arguments.data)
    }
    if not found:
        parser.error(f"{arguments.data} has no data_3d_h36m.npz, lafan1 or bvh_walk_run.")
    names = dict.fromkeys(name for column in found.values() for name in column)
    rows = [[name, *(column.get(name) for column in found.values())] for name in names]
    print(Table("Editing", ["", *found], rows).to_markdown())


if __name__ == "__main__":
    main()
