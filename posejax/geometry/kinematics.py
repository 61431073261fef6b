"""Forward kinematics, for NumPy arrays on the host and JAX arrays under `jit` alike."""

from typing import Any

import numpy as np

from posejax.geometry.skeleton import Skeleton


def forward_kinematics(skeleton: Skeleton, rotations: Any, translations: Any) -> tuple[Any, Any]:
    """Chains each joint's transform onto its parent's.

    Args:
        skeleton: gives the tree.
        rotations: `[..., J, 3, 3]`, each joint's rotation in its parent's frame.
        translations: `[..., J, 3]`, each joint's position in its parent's frame.

    Returns:
        World rotations `[..., J, 3, 3]` and world positions `[..., J, 3]`.
    """
    xp = rotations.__array_namespace__()
    translations = xp.broadcast_to(translations, rotations.shape[:-1])
    turned: dict[int, Any] = {}
    placed: dict[int, Any] = {}
    for joint in skeleton.order:
        parent = skeleton.parents[joint]
        rotation, translation = rotations[..., joint, :, :], translations[..., joint, :, None]
        if parent >= 0:
            rotation = _product(turned[parent], rotation)
            translation = placed[parent] + _product(turned[parent], translation)
        turned[joint], placed[joint] = rotation, translation
    joints = range(len(skeleton))
    return (
        xp.stack([turned[joint] for joint in joints], axis=-3),
        xp.stack([placed[joint][..., 0] for joint in joints], axis=-2),
    )


def _product(left: Any, right: Any) -> Any:
    """`left @ right`. On a device it is elementwise: a matrix unit would round to fewer bits."""
    if isinstance(left, np.ndarray):
        return left @ right
    return sum(left[..., :, k, None] * right[..., None, k, :] for k in range(3))
