"""Humanoid robots with the links and the sizes of Unitree's G1 and H1, in metres with z up."""

import numpy as np

from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton

# Each link is `name:x,y,z`, and hangs from the one before unless `<parent` follows.
ROBOTS = {
    "G1": """pelvis:0,0,0 pelvis_contour_link:0,0,0 imu_in_pelvis:.045,0,-.083<pelvis
        waist_yaw_link:0,0,0<pelvis waist_roll_link:-.004,0,.044 torso_link:0,0,0
        head_link:.004,0,-.044 logo_link:.004,0,-.044<torso_link
        imu_in_torso:-.04,0,.148<torso_link d435_link:.058,.018,.43<torso_link
        mid360_link:0,0,.416<torso_link
        *_hip_pitch_link:0,.064,-.103<pelvis *_hip_roll_link:0,.052,-.03
        *_hip_yaw_link:.046,0,-.118 *_knee_link:-.046,0,-.188 *_ankle_pitch_link:0,0,-.3
        *_ankle_roll_link:0,0,-.018
        *_shoulder_pitch_link:.004,.1,.248<torso_link *_shoulder_roll_link:0,.04,0
        *_shoulder_yaw_link:0,.006,-.103 *_elbow_link:.016,0,-.081 *_wrist_roll_link:.1,0,-.01
        *_wrist_pitch_link:.038,0,0 *_wrist_yaw_link:.046,0,0 *_rubber_hand:.042,0,0""",
    "H1": """pelvis:0,0,0 torso_link:0,0,0
        *_hip_yaw_link:0,.088,-.174<pelvis *_hip_roll_link:.039,0,0 *_hip_pitch_link:0,.115,0
        *_knee_link:0,0,-.4 *_ankle_link:0,0,-.4
        *_shoulder_pitch_link:.006,.155,.43<torso_link *_shoulder_roll_link:-.006,.058,.01
        *_shoulder_yaw_link:0,0,-.134 *_elbow_link:.019,0,-.198""",
}
# The mean angle about y of the links that swing, and by how much they do.
_SWINGS = {"hip_pitch": (-0.2, 0.4), "knee": (0.5, 0.3), "shoulder_pitch": (0, -0.3)}
_SWINGS["elbow"] = 0.6, 0.2


def robot(name, frames=30):
    names, parents, offsets, angles = [], [], [], []
    cycle = 2 * np.pi * np.arange(frames) / 30
    for word, side in (("", 0), ("left", 1), ("right", -1)):
        for entry in (x for x in ROBOTS[name].split() if ("*" in x) == bool(side)):
            link, offset, *parent = entry.replace("*", word).replace("<", ":").split(":")
            parents.append(names.index(parent[0]) if parent else len(names) - 1)
            names.append(link)
            offsets.append(np.array(offset.split(","), float) * [1, side or 1, 1])
            mean, swing = next((x for key, x in _SWINGS.items() if key in link), (0, 0))
            angles.append(mean + swing * side * np.sin(cycle))
    rotations = np.transpose(angles)[..., None] * [0, 1, 0]
    skeleton = Skeleton(names, parents, offsets, up="z")
    return Motion.from_rotations(skeleton, 30, rotations, np.outer(cycle, [0.1, 0, 0]))
