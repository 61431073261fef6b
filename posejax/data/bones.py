"""Bone lengths, read from position features."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.representation import Representation
from posejax.geometry.rotations import safe_norm

Bones = dict[str, Any]  # See `bone_map`.


def bone_map(representation: Representation) -> Bones:
    """The linear maps between position features `[C]` and the N bones that they can stretch.

    It is a dict of arrays, so that it can be stored among a model's weights:
    `vectors` `[C, 3N]` and `offsets` `[3N]` give the bones in the features' scale, `rest` `[N]`
    their usual lengths, and `reach` `[3N, C]` says which features a change of each bone moves.
    """
    bones, width = long_bones(representation), representation.width
    joints, sources = representation.channels // 3, representation.sources.reshape(-1, 3)
    probes = np.vstack([np.zeros(width), np.eye(width)])
    poses = representation.decode(probes, representation.centre) / representation.scale.mean()
    vectors = (poses[:, bones[:, 1]] - poses[:, bones[:, 0]]).reshape(width + 1, -1)
    reach = np.zeros((len(bones), 3, width))
    for index, (_, child) in enumerate(bones):
        twins = np.flatnonzero(sources[:, 0] == sources[child, 0])
        below = [joint for twin in twins for joint in representation.skeleton.subtree(int(twin))]
        moved = np.flatnonzero(np.isin(joints, below))
        gain = representation.scale.mean() / representation.scale[moved]
        reach[index, representation.channels[moved] % 3, moved] = gain
    rest = np.linalg.norm(representation.rest_translations[bones[:, 1]], axis=-1)
    maps = {
        "vectors": vectors[1:] - vectors[0],
        "offsets": vectors[0],
        "rest": rest / representation.scale.mean(),
        "reach": reach.reshape(-1, width),
    }
    return {name: array.astype(np.float32) for name, array in maps.items()}


def bone_lengths(bones: Bones, features: Array) -> Array:
    """`[..., N]` from features `[..., C]`."""
    vectors = _vectors(bones, features)
    return safe_norm(vectors.reshape(*vectors.shape[:-1], -1, 3))


def stretch(bones: Bones, features: Array, factors: Array) -> Array:
    """Features `[..., C]` with each bone multiplied by its factor `[..., N]`."""
    growth = _vectors(bones, features) * jnp.repeat(factors - 1, 3, axis=-1)
    return features + jnp.matmul(growth, bones["reach"], precision="highest")


def long_bones(representation: Representation) -> np.ndarray:
    """The (parent, child) pairs `[N, 2]` that have a length, and an end that is predicted."""
    skeleton = representation.skeleton
    sources = representation.sources.reshape(-1, 3).max(axis=1)
    lengths = np.linalg.norm(representation.rest_translations, axis=-1)
    shortest = 0.01 * representation.travel.size
    kept: dict[int, tuple[int, int]] = {}
    for child in skeleton.subtree(representation.pelvis)[1:]:
        if lengths[child] > shortest and sources[child] >= 0:
            # Joints that coincide share their features, and their bone counts once.
            kept.setdefault(sources[child], (skeleton.parents[child], child))
    return np.array(list(kept.values()), int).reshape(-1, 2)


def _vectors(bones: Bones, features: Array) -> Array:
    return jnp.matmul(features, bones["vectors"], precision="highest") + bones["offsets"]
