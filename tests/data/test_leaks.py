import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from posejax.data.copies import settle_copies
from posejax.data.dataset import SPLITS, Clip, Copy, Dataset
from posejax.data.leaks import WINDOW, remember, seen_before
from posejax.data.splitting import dataset_of
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

CHAIN = Skeleton(tuple("abcde"), (-1, 0, 1, 2, 3), np.ones((5, 3)))


def take(seed, frames=200):
    steps = np.random.default_rng(seed).normal(0, 0.02, (frames, 6, 3)).cumsum(axis=0)
    return Motion.from_rotations(CHAIN, 25.0, steps[:, 1:], steps[:, 0])


def frames(motion, indices):
    return Motion(CHAIN, motion.fps, motion.translations[indices], motion.rotations[indices])


def joined(first, second):
    arrays = ((m.translations, m.rotations) for m in (first, second))
    return Motion(CHAIN, first.fps, *map(np.concatenate, zip(*arrays, strict=True)))


def clips(*motions, prefix="clip"):
    return [Clip(f"{prefix}{n}", "all", motion) for n, motion in enumerate(motions)]


def seen(trained, *motions):
    return seen_before(clips(*motions), remember(clips(trained, prefix="other")))


@given(st.integers(0, 999), st.integers(0, 180), st.integers(WINDOW + 2, 200))
def test_any_overlap_is_recognised_and_nothing_else(seed, start, count):
    whole = take(seed)
    part = whole[start : start + count]
    assert seen(whole, part, take(seed + 1)) == [True, False]
    assert seen(part, whole, whole[:start], whole[start + count :]) == [True, False, False]


def test_a_shared_t_pose_or_pause_is_no_overlap():
    still = frames(take(0), [0] * 30 + [1] * 30)
    assert seen(joined(still, take(1)), joined(still, take(2)), still) == [False, False]
    assert seen(still, still) == [True]


def test_precision_place_and_whole_turns_do_not_matter():
    motion = take(0)
    single = Motion(CHAIN, 25.0, *(np.float32(x) for x in (motion.translations, motion.rotations)))
    size = np.linalg.norm(motion.rotations, axis=-1, keepdims=True)
    turned = motion.rotations * (1 + 2 * np.pi / size)
    moved = Motion.from_rotations(CHAIN, 25.0, turned, np.zeros((len(motion), 3)))
    assert seen(motion, single, moved) == [True, True]


def test_positions_are_recognised_under_another_tree_order_and_unit():
    positions = take(0).positions()
    star = Skeleton(tuple("edcba"), (2, 2, -1, 2, 2), np.zeros((5, 3)))
    same = Motion.from_positions(star, 25.0, 1000 * positions[50:90, ::-1])
    other = Motion.from_positions(star, 25.0, take(1).positions())
    assert seen(Motion.from_positions(CHAIN, 25.0, positions), same, other) == [True, False]


def test_the_memory_is_small():
    memory = remember(clips(take(0, 6000)))
    assert memory.dtype == np.uint64
    assert len(memory) < 6000 / 5
    assert seen_before(clips(take(0)), remember([])) == [False]


def settled(*splits):
    named = {s: clips(*motions, prefix=s) for s, motions in zip(SPLITS, splits, strict=True)}
    return settle_copies(Dataset("made", named, fingerprint="before"))


def test_the_less_strict_split_loses_its_copy():
    dataset = settled([take(0), take(1)[20:], take(2)], [take(1), take(2)[:50]], [take(2)])
    assert dataset.copies == (
        Copy("train1", "train", "validation0", "validation"),
        Copy("train2", "train", "test0", "test"),
        Copy("validation1", "validation", "test0", "test"),
    )
    assert [len(dataset.splits[split]) for split in SPLITS] == [1, 1, 1]
    assert dataset.with_copies().fingerprint == "before" != dataset.fingerprint


def test_clips_that_only_meet_are_no_copies():
    assert not settled([take(0)[:105]], [take(1)], [take(0)[100:]]).copies


def test_no_split_is_emptied():
    redrawn = settled([take(0), take(1)], [take(2)], [take(2)])
    assert {clip.name for clip in redrawn.splits["validation"]} < {"train0", "train1"}
    hopeless = settled([take(2)], [take(1)], [take(2)])
    assert hopeless.keeps_copies
    assert "too good" in hopeless.notes[-1]
    assert len(hopeless.splits["train"]) == 1


@pytest.mark.parametrize("length", [90, 600])
def test_a_loop_that_is_cut_in_time_keeps_its_splits(length):
    """At 90 frames, validation repeats training."""
    dataset = dataset_of([frames(take(0), np.arange(length) % 20)])
    assert not dataset.copies
    assert [len(dataset.splits[split]) for split in SPLITS] == [1, 1, 1]


def test_saved_memories_stay_valid():
    angles = np.arange(45).reshape(3, 5, 3) / 64
    motion = dataclasses.replace(take(0, 3), rotations=angles)
    assert remember(clips(motion)).tolist() == [14593563231553119569]
