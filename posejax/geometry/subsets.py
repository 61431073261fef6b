"""Some of a skeleton's joints, without the others."""

import dataclasses
import fnmatch
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError, suggest
from posejax.geometry.motion import Motion
from posejax.geometry.unwrapping import unwrap

__all__ = ["keep_joints", "match_joints", "parents_among"]


def match_joints(wanted: Sequence[str], names: Sequence[str], place: str) -> list[int]:
    """The joints that `wanted` names, in the order of `names`.

    A name may leave out its `subject:` prefix, or be a pattern such as `Left*`.
    """
    kept: set[int] = set()
    for word in [wanted] if isinstance(wanted, str) else wanted:
        found = [joint for joint, name in enumerate(names) if name == word] or [
            joint
            for joint, name in enumerate(names)
            if any(fnmatch.fnmatchcase(form, word) for form in (name, name.split(":")[-1]))
        ]
        if not found:
            hint = suggest(word, names)
            hint = hint if len(hint) < 200 else f"Its joints start with {', '.join(names[:6])}."
            raise PosejaxError(f"{place} has no joint {word!r}. {hint}")
        kept.update(found)
    return sorted(kept)


def parents_among(parents: Sequence[int], kept: Sequence[int]) -> tuple[int, ...]:
    """The tree of the `kept` joints, in which each one's parent is its nearest kept ancestor.

    Of those that have none, the one with most descendants is the new root, and holds the others.
    """
    place = {joint: index for index, joint in enumerate(kept)}
    found, depths, loads = [], [], np.zeros(len(kept))
    for joint in kept:
        line = [joint]
        while parents[line[-1]] >= 0 and len(line) <= len(parents):
            line.append(parents[line[-1]])
        among = [place[above] for above in line if above in place]
        found.append(among[1] if len(among) > 1 else -1)
        depths.append(len(line))
        loads[among[-1]] += 1
    root = int(np.lexsort(np.array([depths, -loads]))[0])
    return tuple(root if x < 0 and joint != root else x for joint, x in enumerate(found))


def keep_joints(motion: Motion, kept: Sequence[int]) -> Motion:
    """The motion of the `kept` joints, each placed and rotated in the world as it was."""
    old, kept = motion.skeleton, list(kept)
    if kept == list(range(len(old))):
        return motion
    parents = parents_among(old.parents, kept)
    translations, offsets = motion.translations[:, kept], old.offsets[kept]
    rotations = None if motion.rotations is None else motion.rotations[:, kept]
    above = [kept[parent] if parent >= 0 else -1 for parent in parents]
    if reparented := [i for i, joint in enumerate(kept) if above[i] != old.parents[joint]]:
        world, placed = motion.world()
        for index in reparented:
            joint, parent = kept[index], above[index]
            frame = world[:, parent] if parent >= 0 else np.eye(3)[None]
            bone = placed[:, joint] - (placed[:, parent] if parent >= 0 else 0)
            translations[:, index] = (bone[:, None] @ frame)[:, 0]
            offsets[index] = np.median(translations[:, index], axis=0) * (parent >= 0)
            if rotations is not None:
                local = Rotation.from_matrix(frame.swapaxes(1, 2) @ world[:, joint])
                rotations[:, index] = unwrap(local.as_rotvec()[:, None])[:, 0]
    skeleton = dataclasses.replace(
        old,
        names=tuple(old.names[joint] for joint in kept),
        parents=parents,
        offsets=offsets,
        channels=None if reparented or not old.channels else tuple(old.channels[j] for j in kept),
    )
    if motion.has_gaps:
        return Motion.from_positions(skeleton, motion.fps, motion.positions()[:, kept])
    return Motion(skeleton, motion.fps, translations, rotations)
