"""Clips as TFDS examples, and back."""

import dataclasses
import functools
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import tensorflow_datasets as tfds

from posejax.data.dataset import Clip
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

SHARD_BYTES = 2**27


def features() -> tfds.features.FeaturesDict:
    """Arrays are `[T, J, 3]`; `rotations` is zero where only positions are known."""

    def array(*shape: int | None, dtype: type = np.float32) -> tfds.features.Tensor:
        # Without an encoding, TFDS stores float64 as float32, one number at a time.
        return tfds.features.Tensor(shape=shape, dtype=dtype, encoding=tfds.features.Encoding.BYTES)

    return tfds.features.FeaturesDict(
        {
            "name": tfds.features.Text(),
            "group": tfds.features.Text(),
            "skeleton": tfds.features.Text(doc="The fields of a posejax.Skeleton, as JSON."),
            "fps": array(1, dtype=np.float64),
            "translations": array(None, None, 3),
            "rotations": array(None, None, 3),
            "has_rotations": np.bool_,
        }
    )


def to_example(clip: Clip) -> dict[str, Any]:
    motion = clip.motion
    rotations = np.zeros_like(motion.translations) if motion.rotations is None else motion.rotations
    return {
        "name": clip.name,
        "group": clip.group,
        "skeleton": json.dumps(dataclasses.asdict(motion.skeleton), default=np.ndarray.tolist),
        "fps": np.array([motion.fps], np.float64),
        "translations": np.ascontiguousarray(motion.translations, np.float32),
        "rotations": np.ascontiguousarray(rotations, np.float32),
        "has_rotations": motion.rotations is not None,
    }


def from_example(example: Mapping[str, Any]) -> Clip:
    rotations = np.array(example["rotations"]) if example["has_rotations"] else None
    skeleton, fps = _skeleton(example["skeleton"]), float(example["fps"][0])
    motion = Motion(skeleton, fps, np.array(example["translations"]), rotations)
    return Clip(example["name"].decode(), example["group"].decode(), motion)


def shards(clips: Iterable[Clip]) -> Iterator[list[Clip]]:
    """Runs of clips of about `SHARD_BYTES`, because TFDS holds a shard in memory to write it."""
    shard: list[Clip] = []
    size = 0
    for clip in clips:
        if size >= SHARD_BYTES:
            yield shard
            shard, size = [], 0
        shard.append(clip)
        size += 2 * clip.motion.translations.nbytes
    yield shard


@functools.lru_cache(maxsize=16)
def _skeleton(text: bytes) -> Skeleton:
    fields = json.loads(text)
    if fields["channels"] is not None:
        fields["channels"] = tuple(map(tuple, fields["channels"]))
    return Skeleton(**fields)
