import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from posejax.data.dataset import SPLITS, Clip
from posejax.data.holdout import complete_splits
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

POINT = Skeleton(("root",), (-1,), np.zeros((1, 3)))


def take(number, group, frames):
    """Each frame holds its take's number and its own."""
    labels = np.zeros((frames, 1, 3))
    labels[:, 0, 0], labels[:, 0, 1] = number, np.arange(frames)
    return (Clip(f"take{number}", group, Motion(POINT, 25.0, labels)),)


@given(
    st.integers(115, 900),
    st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 200)), max_size=12),
)
def test_splits_can_be_scored_and_share_no_frame(longest, others):
    takes = [take(n, *shape) for n, shape in enumerate([("a", longest), *others])]
    splits, _ = complete_splits({"train": takes})
    frames = [
        tuple(f) for s in SPLITS for clip in splits[s] for f in clip.motion.translations[:, 0]
    ]
    assert len(frames) == len(set(frames))
    assert {frame[0] for frame in frames} == set(range(len(takes)))
    for split in SPLITS:
        assert max(len(clip.motion) for clip in splits[split]) >= 35


def test_the_people_of_one_file_stay_together():
    takes = [take(n, "all", 50) + take(n + 100, "all", 50) for n in range(9)]
    for clips in complete_splits({"train": takes})[0].values():
        numbers = {int(clip.name.removeprefix("take")) for clip in clips}
        assert {n + 100 for n in numbers if n < 100} == {n for n in numbers if n >= 100} != set()
