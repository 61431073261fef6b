"""Forward kinematics, for NumPy arrays on the host and JAX arrays under `jit` alike."""

from typing import Any

import numpy as np

from posejax.geometry.skeleton import Skeleton
from posejax.geometry.vectors import compose, namespace


def forward_kinematics(skeleton: Skeleton, rotations: Any, translations: Any) -> tuple[Any, Any]:
    """Chains each joint's transform onto its parent's.

    Args:
        skeleton: gives the tree.
        rotations: `[..., J, 3, 3]`, each joint's rotation in its parent's frame.
        translations: `[..., J, 3]`, each joint's position in its parent's frame.

    Returns:
        World rotations `[..., J, 3, 3]` and world positions `[..., J, 3]`.
    """
    xp = namespace(rotations)
    translations = xp.broadcast_to(translations, rotations.shape[:-1])
    # All joints at one depth go together, which keeps the compiled program small.
    levels = [[skeleton.root]]
    rotated = [rotations[..., np.array(levels[0]), :, :]]
    placed = [translations[..., np.array(levels[0]), :, None]]
    while level := [child for joint in levels[-1] for child in skeleton.children[joint]]:
        above = np.array([levels[-1].index(skeleton.parents[joint]) for joint in level])
        frame, origin = rotated[-1][..., above, :, :], placed[-1][..., above, :, :]
        rotated.append(compose(frame, rotations[..., np.array(level), :, :]))
        placed.append(origin + compose(frame, translations[..., np.array(level), :, None]))
        levels.append(level)
    order = np.argsort(np.concatenate(levels))
    rotated_all, placed_all = (xp.concat(x, axis=-3)[..., order, :, :] for x in (rotated, placed))
    return rotated_all, placed_all[..., 0]
