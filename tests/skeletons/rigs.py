"""One made-up walker, on the skeletons of many programs."""

import dataclasses
import functools

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from posejax.skeletons import BODY
from posejax.skeletons.layouts import LAYOUTS

# Where things are in a T-pose that faces +z, in centimetres, on the left side.
PLACES = {
    "floor": (0, 0, 0),
    "pelvis": (0, 98, 0),
    "waist": (0, 109, -1),
    "ribs": (0, 121, -2),
    "chest": (0, 133, -2),
    "neck": (0, 148, -1),
    "throat": (0, 154, 0),
    "head": (0, 160, 1),
    "top": (0, 178, 2),
    "nose": (0, 162, 11),
    "eye": (3, 166, 9),
    "ear": (7.5, 163, 0),
    "mouth": (2.5, 158, 9),
    "collar": (4, 143, 0),
    "shoulder": (18, 143, -1),
    "biceps": (32, 143, -1),
    "elbow": (46, 143, -1),
    "forearm": (58.5, 143, -1),
    "wrist": (71, 143, -1),
    "thumb": (75, 142, 3),
    "palm": (80, 143, 0),
    "pinky": (79, 143, -4),
    "finger": (87, 142, 0),
    "buttock": (6, 97, -2),
    "hip": (9, 92, 0),
    "thigh": (9, 71, 0),
    "knee": (9, 50, 0),
    "shin": (9, 29, 0),
    "ankle": (9, 8, 0),
    "heel": (9, 2, -5),
    "ball": (9, 2, 13),
    "toe": (9, 2, 20),
    "pole": (9, 50, 60),
}

# Each joint is `name=place`, and hangs from the one before unless `<parent` follows. A line with
# `*` is there for each side, with the family's two words in its place.
FAMILIES = {
    "Mixamo": (
        "Left Right",
        """rig:Hips=pelvis rig:Spine=waist rig:Spine1=ribs rig:Spine2=chest rig:Neck=neck
        rig:Head=head rig:HeadTop_End=top
        rig:*Shoulder=collar<rig:Spine2 rig:*Arm=shoulder rig:*ForeArm=elbow rig:*Hand=wrist
        rig:*HandIndex1=palm rig:*HandIndex2=finger rig:*HandThumb1=thumb<rig:*Hand
        rig:*UpLeg=hip<rig:Hips rig:*Leg=knee rig:*Foot=ankle rig:*ToeBase=ball rig:*Toe_End=toe""",
    ),
    "MotionBuilder": (
        "Left Right",
        """Reference=floor Hips=pelvis Spine=waist Spine1=chest Neck=neck Neck1=throat Head=head
        *Shoulder=collar<Spine1 *Arm=shoulder *ArmRoll=biceps *ForeArm=elbow *ForeArmRoll=forearm
        *Hand=wrist *FingerBase=palm
        *UpLeg=hip<Hips *UpLegRoll=thigh *Leg=knee *LegRoll=shin *Foot=ankle *ToeBase=ball
        HeadEnd=top<Head""",
    ),
    "Unreal": (
        "l r",
        """root=floor pelvis=pelvis spine_01=waist spine_02=ribs spine_03=chest neck_01=neck
        head=head ik_foot_root=floor<root
        clavicle_*=collar<spine_03 upperarm_*=shoulder lowerarm_*=elbow hand_*=wrist index_01_*=palm
        upperarm_twist_01_*=biceps<upperarm_* lowerarm_twist_01_*=forearm<lowerarm_*
        thigh_*=hip<pelvis calf_*=knee foot_*=ankle ball_*=ball thigh_twist_01_*=thigh<thigh_*
        calf_twist_01_*=shin<calf_* ik_foot_*=ankle<ik_foot_root""",
    ),
    "Unity": (
        "Left Right",
        """Hips=pelvis Spine=waist Chest=ribs UpperChest=chest Neck=neck Head=head
        *Eye=eye<Head *Shoulder=collar<UpperChest *UpperArm=shoulder *LowerArm=elbow *Hand=wrist
        *UpperLeg=hip<Hips *LowerLeg=knee *Foot=ankle *Toes=ball""",
    ),
    "Xsens": (
        "Left Right",
        """Hips=pelvis Chest=waist Chest2=ribs Chest4=chest Neck=neck Head=head HeadEnd=top
        *Collar=collar<Chest4 *Shoulder=shoulder *Elbow=elbow *Wrist=wrist *WristEnd=finger
        *Hip=hip<Hips *Knee=knee *Ankle=ankle *Toe=ball""",
    ),
    "Rokoko": (
        "Left Right",
        """Root=floor Hips=pelvis Spine1=waist Spine4=chest Neck=neck Head=head
        *Shoulder=collar<Spine4 *Arm=shoulder *ForeArm=elbow *Hand=wrist *Finger2Proximal=palm
        *Thigh=hip<Hips *Shin=knee *Foot=ankle *Toe=ball *ToeTip=toe""",
    ),
    "DAZ": (
        "l r",
        """hip=pelvis pelvis=pelvis abdomenLower=waist<hip chestUpper=chest neckLower=neck
        neckUpper=throat head=head headEnd=top
        *Collar=collar<chestUpper *ShldrBend=shoulder *ShldrTwist=biceps *ForearmBend=elbow
        *ForearmTwist=forearm *Hand=wrist *Mid1=palm
        *ThighBend=hip<pelvis *ThighTwist=thigh *Shin=knee *Foot=ankle *Toe=ball""",
    ),
    "ASF, by the bone that starts": (
        "l r",
        """root=pelvis lowerback=pelvis upperback=waist thorax=ribs lowerneck=neck head=head
        headEnd=top
        *clavicle=neck<lowerneck *humerus=shoulder *radius=elbow *wrist=wrist *hand=palm
        *hipjoint=pelvis<root *femur=hip *tibia=knee *foot=ankle *toes=ball""",
    ),
    "ASF, by the bone that ends": (
        "l r",
        """root=pelvis lowerback=waist upperback=ribs thorax=neck head=head headEnd=top
        *clavicle=shoulder<thorax *humerus=elbow *radius=wrist *hand=palm *fingers=finger
        *hipjoint=hip<root *femur=knee *tibia=ankle *foot=ball *toes=toe""",
    ),
    "Biped": (
        "L R",
        """Bip01=pelvis Bip01~Pelvis=pelvis Bip01~Spine=waist Bip01~Spine1=chest Bip01~Neck=neck
        Bip01~Head=head Bip01~HeadNub=top Bip01~Footsteps=floor<Bip01
        Bip01~*~Clavicle=collar<Bip01~Neck Bip01~*~UpperArm=shoulder Bip01~*~Forearm=elbow
        Bip01~*~Hand=wrist Bip01~*~Finger0=thumb
        Bip01~*~Thigh=hip<Bip01~Spine Bip01~*~Calf=knee Bip01~*~Foot=ankle Bip01~*~Toe0=ball""",
    ),
    "Rigify": (
        "L R",
        """root=floor DEF-spine=pelvis DEF-spine.001=waist DEF-spine.003=chest DEF-spine.004=neck
        DEF-spine.006=head
        DEF-shoulder.*=collar<DEF-spine.003 DEF-upper_arm.*=shoulder DEF-upper_arm.*.001=biceps
        DEF-forearm.*=elbow DEF-forearm.*.001=forearm DEF-hand.*=wrist DEF-f_index.01.*=palm
        DEF-pelvis.*=pelvis<DEF-spine DEF-thigh.*=hip<DEF-spine DEF-thigh.*.001=thigh
        DEF-shin.*=knee DEF-shin.*.001=shin DEF-foot.*=ankle DEF-toe.*=ball
        thigh_ik_target.*=pole<root""",
    ),
    "VRM": (
        "L R",
        """Root=floor J_Bip_C_Hips=pelvis J_Bip_C_Spine=waist J_Bip_C_UpperChest=chest
        J_Bip_C_Neck=neck J_Bip_C_Head=head J_Sec_Hair1_01=top
        J_Bip_*_Shoulder=collar<J_Bip_C_UpperChest J_Bip_*_UpperArm=shoulder J_Bip_*_LowerArm=elbow
        J_Bip_*_Hand=wrist J_Bip_*_Index1=palm
        J_Bip_*_UpperLeg=hip<J_Bip_C_Hips J_Bip_*_LowerLeg=knee J_Bip_*_Foot=ankle
        J_Bip_*_ToeBase=ball""",
    ),
    "Azure Kinect": (
        "LEFT RIGHT",
        """PELVIS=pelvis SPINE_NAVEL=waist SPINE_CHEST=chest NECK=neck HEAD=head NOSE=nose
        EAR_*=ear<HEAD CLAVICLE_*=collar<SPINE_CHEST SHOULDER_*=shoulder ELBOW_*=elbow WRIST_*=wrist
        HAND_*=palm HANDTIP_*=finger HIP_*=hip<PELVIS KNEE_*=knee ANKLE_*=ankle FOOT_*=ball""",
    ),
    "German": (
        "links rechts",
        """Becken=pelvis Bauch=waist Brust=chest Hals=neck Kopf=head Scheitel=top
        Schulter_*=collar<Brust Oberarm_*=shoulder Unterarm_*=elbow Hand_*=wrist Finger_*=palm
        Oberschenkel_*=hip<Becken Unterschenkel_*=knee Fuss_*=ankle Zehen_*=ball""",
    ),
}

_SYNONYMS = {
    **dict.fromkeys(("spine", "spine1"), "waist"),
    **dict.fromkeys(("foot", "foot_index", "big_toe"), "ball"),
    **dict.fromkeys(("hand", "index"), "palm"),
    **dict.fromkeys(("eye_inner", "eye_outer"), "eye"),
    **{"spine2": "ribs", "spine3": "chest", "thorax": "neck", "head_top": "top"},
    **{"hand_tip": "finger", "small_toe": "toe"},
}


def _swing(place, side, cycle):
    """A joint's exponential maps `[T, 3]` along a walk."""
    wave, zero = np.sin(cycle + (side < 0) * np.pi), 0 * cycle
    x, y, z = {
        "pelvis": (0.03 * wave, 0.1 * cycle + 0.1 * wave, 0.04 * wave),
        "waist": (0.08 + 0.05 * np.sin(2 * cycle), -0.1 * wave, zero),
        "neck": (0.08 * wave, zero, zero),
        "head": (zero, 0.2 * wave, zero),
        "collar": (zero, 0.05 * wave, 0.05 * wave),
        "shoulder": (0.4 * wave, zero, -side * 1.2 + zero),
        "elbow": (zero, -side * (0.6 - 0.3 * wave), zero),
        "wrist": (zero, zero, 0.2 * wave),
        "hip": (-0.15 - 0.45 * wave, zero, zero),
        "knee": (0.5 + 0.4 * np.cos(cycle + (side < 0) * np.pi), zero, zero),
        "ankle": (0.15 * wave, zero, zero),
    }.get(place, (zero, zero, zero))
    return np.stack([x, y, z], axis=1)


def _joints(family):
    """(name, place, side, parent's name) for each joint."""
    words, text = FAMILIES[family]
    entries = text.split()
    for word, side in (("", 0), *zip(words.split(), (1, -1), strict=True)):
        previous = None
        for entry in (x for x in entries if ("*" in x) == bool(side)):
            entry, _, parent = entry.replace("*", word).replace("~", " ").partition("<")
            name, place = entry.split("=")
            yield name, place, side, parent or previous
            previous = name


def _rest(place, side):
    return np.array(PLACES[place], float) * [side or 1, 1, 1]


@functools.cache
def rigged(family, frames=40):
    """A walk in a curve at 30 Hz, in centimetres, with rotations."""
    names, places, sides, parents = zip(*_joints(family), strict=True)
    parents = [names.index(parent) if parent else -1 for parent in parents]
    rest = np.array(list(map(_rest, places, sides)))
    offsets = np.where(np.array(parents)[:, None] < 0, 0, rest - rest[parents])
    cycle = 2 * np.pi * np.arange(frames) / 30
    translations = np.repeat(offsets[None], frames, axis=0)
    rotations, done = np.zeros_like(translations), set()
    for joint, key in enumerate(zip(places, sides, strict=True)):
        if key not in done and not (key[1] and key[0] in ("pelvis", "neck")):
            rotations[:, joint] = _swing(*key, cycle)
        done.add(key)
    path = np.stack(
        [200 - 200 * np.cos(cycle / 10), 98 + np.cos(2 * cycle), 200 * np.sin(cycle / 10)]
    )
    translations[:, places.index("pelvis")] = path.T
    motion = Motion(Skeleton(names, parents, offsets), 30, translations, rotations)
    for joint, name in enumerate(names):
        if name in ("ik_foot_l", "ik_foot_r"):
            translations[:, joint] = motion.positions()[:, names.index(name[3:])]
    return motion


def true_body(family, frames=40):
    """Where the 15 joints are `[T, 15, 3]`, by the places that the family's table gives."""
    keys = [(place, side) for _, place, side, _ in _joints(family)]
    return rigged(family, frames).positions()[:, [keys.index(_key(name)) for name in BODY.names]]


def _key(name):
    side = name.startswith("left_") - name.startswith("right_")
    place = name.removeprefix("left_").removeprefix("right_")
    return _SYNONYMS.get(place, place), side


_CARRIERS = {
    **dict.fromkeys(("top", "nose", "eye", "ear", "mouth"), "head"),
    **dict.fromkeys(("thumb", "palm", "pinky", "finger"), "wrist"),
    **dict.fromkeys(("heel", "ball", "toe"), "ankle"),
}


def point(name, shift=(0, 0, 0), frames=40):
    """The path `[T, 3]` of a place such as `left_ear`, or of a marker that is shifted from it."""
    place, side = _key(name)
    carrier = (
        (_CARRIERS[place], side * (_CARRIERS[place] != "head"))
        if place in _CARRIERS
        else (place, side)
    )
    joint = [(x, s) for _, x, s, _ in _joints("Mixamo")].index(carrier)
    turns, positions = rigged("Mixamo", frames).world()
    offset = _rest(place, side) + np.multiply(shift, [side or 1, 1, 1]) - _rest(*carrier)
    return positions[:, joint] + turns[:, joint] @ offset


def in_layout(name, frames=40):
    """The walk as positions in a well-known order, with that layout's names and tree."""
    layout = LAYOUTS[name]
    # Kinect's chest is between the shoulders, and its neck halfway to the head.
    names = [{"chest": "neck", "neck": "head", "head": "top"}.get(x, x) for x in layout.names]
    positions = np.stack(
        [point(x, frames=frames) for x in (names if "chest" in layout.names else layout.names)],
        axis=1,
    )
    positions += (
        0.3 * np.random.default_rng(0).normal(size=positions.shape[1:]) * (name == "MediaPipe")
    )
    skeleton = Skeleton(layout.names, layout.parents, np.zeros(positions.shape[1:]))
    return Motion.from_positions(skeleton, 30, positions)


def renamed(motion, names=None):
    names = names or [f"joint{joint}" for joint in range(len(motion.skeleton))]
    return dataclasses.replace(motion, skeleton=dataclasses.replace(motion.skeleton, names=names))


def reordered(motion, order):
    """Joint k of the result is joint `order[k]`."""
    old, new = motion.skeleton, [*np.argsort(order), -1]
    names, parents = [old.names[j] for j in order], [new[old.parents[j]] for j in order]
    skeleton = dataclasses.replace(old, names=names, parents=parents, offsets=old.offsets[order])
    rotations = None if motion.rotations is None else motion.rotations[:, order]
    return Motion(skeleton, motion.fps, motion.translations[:, order], rotations)


def moved(motion, matrix, shift=(0, 0, 0)):
    """The motion under a turn, a mirroring or a scaling `[3, 3]`, and a shift."""
    matrix = np.asarray(matrix, float)
    translations = motion.translations @ matrix.T
    translations[:, motion.skeleton.root] += shift
    rotations = motion.rotations
    if rotations is not None:
        rotations = rotations @ (matrix / np.cbrt(np.linalg.det(matrix))).T
    skeleton = dataclasses.replace(motion.skeleton, offsets=motion.skeleton.offsets @ matrix.T)
    return Motion(skeleton, motion.fps, translations, rotations)


def about_y(angle):
    return Rotation.from_rotvec([0, angle, 0]).as_matrix()


def positions_only(motion):
    return Motion.from_positions(motion.skeleton, motion.fps, motion.positions())
