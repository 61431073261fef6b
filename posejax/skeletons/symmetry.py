"""Each joint's counterpart on the other side of the body."""

import numpy as np

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.skeletons.body import LIMBS
from posejax.skeletons.finding import find_body
from posejax.skeletons.layouts import LAYOUTS
from posejax.skeletons.names import left_right_pairs

# Two branches of one joint, such as the eyes, are a pair if their bones differ by under this share.
_SAME_LENGTH = 0.02


def mirror_joints(motion: Motion) -> np.ndarray:
    """`[J]`, each joint's counterpart, or the joint itself where it has none that can be told.

    The names decide. Where they give no sides, a known layout does, or else the body's shape.
    """
    skeleton = motion.skeleton
    known = [layout.names for layout in LAYOUTS.values() if layout.parents == skeleton.parents]
    pairs = next(filter(None, map(left_right_pairs, [skeleton.names, *known])), None)
    twins = np.arange(len(skeleton))
    for left, right in pairs or _pairs_by_shape(motion):
        twins[left], twins[right] = right, left
    return twins


def _pairs_by_shape(motion: Motion) -> list[tuple[int, int]]:
    """The limbs of the body that is found, with their ancestors and descendants."""
    try:
        limbs = find_body(motion).weights.argmax(axis=1)[LIMBS]
    except PosejaxError:
        return []
    skeleton = motion.skeleton
    twins: dict[int, int] = {}
    for left, right in zip(limbs[::2].ravel()[::-1], limbs[1::2].ravel()[::-1], strict=True):
        while left != right and min(left, right) >= 0 and not {left, right} & twins.keys():
            twins |= {left: right, right: left}
            left, right = skeleton.parents[left], skeleton.parents[right]

    lengths = np.linalg.norm(motion.translations, axis=-1).mean(axis=0)
    sizes = [len(skeleton.subtree(joint)) for joint in range(len(skeleton))]
    for joint in skeleton.order[1:]:
        parent = skeleton.parents[joint]
        gaps = {
            other: abs(lengths[other] - lengths[joint])
            for other in skeleton.children[twins.get(parent, parent)]
            if other != joint and sizes[other] == sizes[joint] and other not in twins
        }
        if gaps and joint not in twins:
            other = min(gaps, key=gaps.__getitem__)
            if parent in twins or gaps[other] <= _SAME_LENGTH * lengths[joint]:
                twins |= {joint: other, other: joint}
    return list(twins.items())
