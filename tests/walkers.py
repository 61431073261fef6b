"""A small walking figure, for tests that need motion but no dataset."""

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.data.representation import Representation
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from posejax.methods.base import TrainingData

JOINTS = {
    "Hips": (-1, (0, 0, 0)),
    "LeftHip": (0, (10, 0, 0)),
    "LeftKnee": (1, (0, -45, 0)),
    "LeftFoot": (2, (0, -45, 0)),
    "RightHip": (0, (-10, 0, 0)),
    "RightKnee": (4, (0, -45, 0)),
    "RightFoot": (5, (0, -45, 0)),
    "Spine": (0, (0, 20, 0)),
    "Head": (7, (0, 45, 0)),
}
SKELETON = Skeleton(tuple(JOINTS), *zip(*JOINTS.values(), strict=True))


def walker(frames=100, fps=25.0, cadence=1.0, phase=0.0, heading=0.0):
    """Walks along its own +z at 120·cadence units a second."""
    seconds = np.arange(frames) / fps
    cycle = 2 * np.pi * cadence * seconds + phase
    rotations = np.zeros((frames, len(SKELETON), 3))
    for hip, shift in ((1, 0), (4, np.pi)):
        rotations[:, hip, 0] = 0.4 * np.sin(cycle + shift)
        rotations[:, hip + 1, 0] = 0.4 - 0.4 * np.cos(cycle + shift)
    rotations[:, 7, 2] = 0.1 * np.sin(cycle)
    rotations[:, 0, 1] = heading
    forward = Rotation.from_rotvec([0, heading, 0]).apply([0, 0, 1])
    path = 120 * cadence * seconds[:, None] * forward + [0, 90, 0]
    return Motion.from_rotations(SKELETON, fps, rotations, path)


def walkers(count=6, **settings):
    return [walker(cadence=0.8 + 0.1 * n, phase=n, heading=n, **settings) for n in range(count)]


def with_reference_joint(motion):
    """The same motion, hung from a still root that is turned and moved."""
    old = motion.skeleton
    skeleton = Skeleton(
        ("Reference", *old.names), (-1, *(p + 1 for p in old.parents)), [[0, 0, 0], *old.offsets]
    )
    turn, shift = Rotation.from_rotvec([0.3, -1.0, 0.2]), np.array([5.0, 0, -7])
    rotations = np.insert(motion.rotations, 0, turn.as_rotvec(), axis=1)
    translations = np.insert(motion.translations, 0, shift, axis=1)
    rotations[:, 1] = (turn.inv() * Rotation.from_rotvec(motion.rotations[:, 0])).as_rotvec()
    translations[:, 1] = turn.inv().apply(motion.translations[:, 0] - shift)
    return Motion(skeleton, motion.fps, translations, rotations)


def positions_only(motion):
    return Motion.from_positions(motion.skeleton, motion.fps, motion.positions())


def problem(features="angles", motions=None, context=10):
    motions = motions or walkers()
    representation = Representation.fit(motions, features)
    return TrainingData(
        [representation.encode(motion) for motion in motions], representation, context
    )
