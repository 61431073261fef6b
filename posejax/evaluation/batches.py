"""Held-out clips laid out for scoring, and a way to run over their windows in batches."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from posejax.cores import devices_for
from posejax.data.dataset import Clip
from posejax.data.representation import Representation
from posejax.data.windows import Windows
from posejax.training.sharding import by_batch, device_mesh, everywhere


class StackedClips(NamedTuple):
    """N frames of clips stored end to end.

    Attributes:
        features: `[N, C]`, what the model reads.
        poses: `[N, J, 3]`, angles or positions as the representation has them.
        positions: `[N, J, 3]`, in the body's frame.
        translations: `[N, J, 3]`, the bones below the pelvis; zero for other joints.
    """

    features: Any
    poses: Any
    positions: Any
    translations: Any


def stack_clips(clips: Sequence[Clip], representation: Representation) -> StackedClips:
    skeleton = representation.skeleton
    below = np.isin(np.arange(len(skeleton)), skeleton.subtree(representation.pelvis)[1:])
    parts = [
        (
            representation.encode(clip.motion),
            representation.poses(clip.motion),
            representation.path(clip.motion).pose,
            clip.motion.translations * below[:, None],
        )
        for clip in clips
    ]
    return StackedClips(*(np.concatenate(p, dtype=np.float32) for p in zip(*parts, strict=True)))


def in_batches(
    function: Callable[..., Any], shared: Any, windows: Windows, batch: int
) -> Iterator[Any]:
    """Yields `function(shared, some windows, key)` on the host, batch by batch.

    Each batch is split over this host's devices. The last is padded to the same shape, so nothing
    compiles twice, and the padding is cut from its results.
    """
    mesh = device_mesh([d for d in devices_for() if d.process_index == jax.process_index()])
    shared = jax.device_put(shared, everywhere(mesh))
    total, size = len(windows.onsets), -(-batch // mesh.size) * mesh.size
    for start in range(0, total, batch):
        count = min(batch, total - start)
        some = windows.take(start + np.minimum(np.arange(size), count - 1))
        some = jax.device_put(some, by_batch(mesh))
        results = jax.device_get(function(shared, some, jax.random.key(start)))
        yield jax.tree.map(lambda array: array[:count], results)  # noqa: B023
