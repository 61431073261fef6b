"""Motions from a scene's animated nodes, as glTF and FBX have them."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np
import scipy
from scipy.spatial.transform import Rotation

from posejax.errors import PosejaxError
from posejax.formats import limits, text
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Axis, Skeleton
from posejax.geometry.subsets import parents_among
from posejax.geometry.unwrapping import unwrap
from posejax.skeletons.names import is_whole_body

__all__ = ["ROTATION", "SCALE", "TRANSLATION", "SceneRig", "no_animation"]

# A node's transform is ten numbers, with the rotation as a quaternion x, y, z, w.
TRANSLATION, ROTATION, SCALE = slice(0, 3), slice(3, 7), slice(7, 10)
# Rigify names its bones by layer, and several of its trees of bones have arms and legs.
_RIGIFY = re.compile(r"(DEF|ORG|MCH|VIS)[-_]")


@dataclasses.dataclass(frozen=True)
class SceneRig:
    """A scene's N nodes, and which of them are joints.

    `place` names the file in messages, and `skins` lists the joints that move each mesh.
    """

    names: Sequence[str]
    parents: Sequence[int]
    joints: Sequence[int]
    metres_per_unit: float
    up: Axis
    place: str
    skins: Sequence[Sequence[int]] = ()

    def lineage(self, node: int) -> list[int]:
        """The node and its ancestors, from the top down."""
        line = [node]
        while self.parents[line[-1]] >= 0:
            line.append(self.parents[line[-1]])
            limits.check_limit(len(line), limits.MAX_DEPTH, "nested nodes", self.place)
        return line[::-1]

    def people(self) -> list[list[int]]:
        """Each character's joints. Controls and props that hang beside one body are part of it.

        Trees of joints are one character if they share a skin, or one of Rigify's armatures.
        """
        limits.check_limit(len(self.joints), limits.MAX_NODES // 10, "joints", self.place)
        joints = set(self.joints)
        tops = {j: next(node for node in self.lineage(j) if node in joints) for j in self.joints}
        armatures: dict[int, list[int]] = {}
        for joint, top in tops.items():
            armatures.setdefault(self.parents[top], []).append(joint)
        characters = scipy.cluster.hierarchy.DisjointSet(tops.values())
        for group in (*self.skins, *filter(self._is_one_rigify, armatures.values())):
            for first, second in itertools.pairwise(tops[j] for j in group if j in tops):
                characters.merge(first, second)
        trees: dict[int, list[int]] = {}
        for joint, top in tops.items():
            trees.setdefault(characters[top], []).append(joint)
        bodies = [own for own in trees.values() if is_whole_body(self.names[j] for j in own)]
        limits.check_limit(len(bodies), limits.MAX_PEOPLE, "people", self.place)
        return bodies if len(bodies) > 1 else [list(self.joints)]

    def _is_one_rigify(self, joints: list[int]) -> bool:
        layered = [self.names[joint] for joint in joints if _RIGIFY.match(self.names[joint])]
        return len(layered) == len(set(layered)) > len(joints) / 4

    def animate(self, joints: list[int], transforms: dict[int, np.ndarray], fps: float) -> Motion:
        """The joints' motion, from the local transforms `[T, 10]` of them and their ancestors.

        Scales, and nodes that are no joints, go into the joints' own translations and rotations.
        """
        limits.check_size(len(transforms[joints[0]]), len(joints), self.place)
        # For each node in the world: its axes with their scale, its rotation alone, its origin.
        world = {-1: (np.eye(3)[None], np.eye(3)[None], np.zeros((1, 3)))}
        for node in dict.fromkeys(node for joint in joints for node in self.lineage(joint)):
            own, (axes, turned, origin) = transforms[node], world[self.parents[node]]
            if (
                not (np.abs(own) < limits.MAX_MAGNITUDE).all()
                or np.abs(own[:, ROTATION]).max(axis=1).min() < 1e-9
            ):
                raise PosejaxError(
                    f"{self.place}: node {self.names[node][:60]!r} has a damaged transform. "
                    "Export the file again."
                )
            turn = Rotation.from_quat(own[:, ROTATION]).as_matrix()
            origin = origin + (axes @ own[:, TRANSLATION, None])[..., 0]
            world[node] = axes @ turn * own[:, None, SCALE], turned @ turn, origin
        parents = parents_among(self.parents, joints)
        steps, turns = [], []
        for joint, parent in zip(joints, parents, strict=True):
            _, frame, origin = world[joints[parent] if parent >= 0 else -1]
            steps.append(((world[joint][2] - origin)[:, None] @ frame)[:, 0])
            turns.append(Rotation.from_matrix(frame.swapaxes(1, 2) @ world[joint][1]).as_rotvec())
        translations = np.stack(steps, axis=1)
        offsets = np.median(translations, axis=0) * (np.array(parents) >= 0)[:, None]
        names = text.distinct(self.names[joint] or f"joint{joint}" for joint in joints)
        skeleton = Skeleton(names, parents, offsets, self.metres_per_unit, self.up)
        return Motion(skeleton, fps, translations, unwrap(np.stack(turns, axis=1)))


def no_animation(name: str, cause: str = "") -> PosejaxError:
    """The error for a model that does not move."""
    return PosejaxError(
        f"{name} holds no skeletal animation{cause and f': {cause}'}. Export it with the "
        "animation baked onto its bones."
    )
