"""A dataset of any human skeleton, reduced to the 15 joints of `BODY`."""

import dataclasses

from posejax.data.dataset import Clip, Dataset
from posejax.errors import PosejaxError
from posejax.skeletons import BODY, body_motion, find_body


def as_bodies(dataset: Dataset) -> Dataset:
    """The dataset on `BODY`. Any other than `people` has one skeleton, and so one joint map."""
    if dataset.skeleton.names == BODY.names and dataset.skeleton.up == BODY.up:
        return dataset
    longest = max((clip.motion for clip in dataset.splits["train"]), key=len)
    try:
        joint_map = find_body(longest)
    except PosejaxError as error:
        raise PosejaxError(f"The {dataset.name} data: {error}") from error
    splits = {
        split: [Clip(c.name, c.group, body_motion(c.motion, joint_map)) for c in clips]
        for split, clips in dataset.splits.items()
    }
    return dataclasses.replace(dataset, splits=splits)
