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
    # All joints at one depth go together, which keeps the compiled program small.
    levels = [[skeleton.root]]
    turned = [rotations[..., np.array(levels[0]), :, :]]
    placed = [translations[..., np.array(levels[0]), :, None]]
    while level := [child for joint in levels[-1] for child in skeleton.children[joint]]:
        above = np.array([levels[-1].index(skeleton.parents[joint]) for joint in level])
        frame, origin = turned[-1][..., above, :, :], placed[-1][..., above, :, :]
        turned.append(_product(frame, rotations[..., np.array(level), :, :]))
        placed.append(origin + _product(frame, translations[..., np.array(level), :, None]))
        levels.append(level)
    order = np.argsort(np.concatenate(levels))
    turned_all, placed_all = (xp.concat(x, axis=-3)[..., order, :, :] for x in (turned, placed))
    return turned_all, placed_all[..., 0]


def _product(left: Any, right: Any) -> Any:
    """`left @ right`. On a device it is elementwise: a matrix unit would round to fewer bits."""
    if isinstance(left, np.ndarray):
        return left @ right
    return sum(left[..., :, k, None] * right[..., None, k, :] for k in range(3))
