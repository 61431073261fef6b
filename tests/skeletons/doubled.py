"""The walker of `rigs`, on rigs that have each limb several times."""

import functools

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from tests.skeletons.rigs import PLACES, rigged

# Each joint is `name=place`, and hangs from the one before unless `<parent` follows. It moves with
# the walker's bone that starts at that place, or with the one after `@`. `*` stands for each side.
RIGS = {
    # As Blender exports every bone of a Rigify rig: the controls, whose lower spine runs from the
    # waist down, the ORG bones below them, and the DEF bones, whose spine is a tree of its own.
    "Rigify": (
        "L R",
        """root=floor DEF-spine=pelvis DEF-spine.001=waist DEF-spine.002=ribs DEF-spine.003=chest
        DEF-spine.004=neck DEF-spine.005=throat DEF-spine.006=head
        MCH-torso.parent=floor<root torso=waist@pelvis MCH-spine.001=ribs@waist
        spine_fk.001=ribs@waist MCH-spine=waist@pelvis spine_fk=waist@pelvis tweak_spine=pelvis
        ORG-spine=pelvis tweak_spine.001=waist<spine_fk.001 ORG-spine.001=waist
        MCH-spine.002=ribs<torso spine_fk.002=ribs MCH-spine.003=chest spine_fk.003=chest
        tweak_spine.003=chest ORG-spine.003=chest MCH-ROT-neck=neck neck=neck MCH-ROT-head=head
        head=head ORG-spine.006=head ORG-spine.004=neck<neck ORG-spine.005=throat<neck
        ORG-thigh.*=hip<ORG-spine ORG-shin.*=knee ORG-foot.*=ankle ORG-toe.*=ball
        ORG-heel.02.*=heel<ORG-foot.* thigh_parent.*=hip@pelvis<ORG-spine
        MCH-thigh_parent.*=hip@pelvis<ORG-spine thigh_ik.*=hip MCH-shin_ik.*=knee
        DEF-thigh.*=hip<DEF-spine DEF-thigh.*.001=thigh DEF-shin.*=knee DEF-shin.*.001=shin
        DEF-foot.*=ankle DEF-toe.*=ball
        MCH-foot_ik.parent.*=floor<root foot_ik.*=ankle foot_heel_ik.*=heel
        MCH-thigh_ik_target.*=ankle
        shoulder.*=collar<ORG-spine.003 ORG-shoulder.*=collar<ORG-spine.003
        ORG-upper_arm.*=shoulder ORG-forearm.*=elbow ORG-hand.*=wrist ORG-palm.01.*=palm
        upper_arm_parent.*=shoulder@collar<ORG-shoulder.* upper_arm_fk.*=shoulder forearm_fk.*=elbow
        hand_fk.*=wrist DEF-shoulder.*=collar<ORG-spine.003
        DEF-upper_arm.*=shoulder<ORG-shoulder.* DEF-upper_arm.*.001=biceps DEF-forearm.*=elbow
        DEF-forearm.*.001=forearm DEF-hand.*=wrist DEF-palm.01.*=palm
        DEF-thumb.01.*=thumb<DEF-hand.* hand_ik.*=wrist<root""",
    ),
    "MMD": (
        "左 右",
        """全ての親=floor センター=pelvis グルーブ=pelvis 腰=pelvis 上半身=waist 上半身2=chest
        首=neck 頭=head 下半身=waist@pelvis<腰
        *肩P=collar<上半身2 *肩=collar *肩C=shoulder@collar *腕=shoulder *腕捩=biceps *ひじ=elbow
        *手捩=forearm *手首=wrist *中指1=palm
        腰キャンセル*=hip@pelvis<下半身 *足=hip *ひざ=knee *足首=ankle *つま先=toe
        *足D=hip<腰キャンセル* *ひざD=knee *足首D=ankle *足先EX=ball
        *足IK親=floor<全ての親 *足IK=ankle *つま先IK=toe""",
    ),
    "two whole skeletons": (
        "Left Right",
        """root=floor Hips=pelvis Spine=waist Chest=chest Neck=neck Head=head
        Hips2=pelvis<root Spine2=waist Chest2=chest Neck2=neck Head2=head
        *Collar=collar<Chest *Arm=shoulder *ForeArm=elbow *Hand=wrist
        *Collar2=collar<Chest2 *Arm2=shoulder *ForeArm2=elbow *Hand2=wrist
        *UpLeg=hip<Hips2 *Leg=knee *Foot=ankle *Toe=ball
        *UpLeg2=hip<Hips *Leg2=knee *Foot2=ankle *Toe2=ball""",
    ),
}

# The walker's joint for each place that is on its bone.
_BONES = {
    "Hips": "pelvis",
    "Spine": "waist",
    "Spine1": "ribs",
    "Spine2": "chest",
    "Neck": "neck throat",
    "Head": "head",
    "*Shoulder": "collar",
    "*Arm": "shoulder biceps",
    "*ForeArm": "elbow forearm",
    "*Hand": "wrist palm thumb",
    "*UpLeg": "hip thigh",
    "*Leg": "knee shin",
    "*Foot": "ankle heel ball toe",
}


def _joints(rig):
    """(name, place, the place of its bone, side, parent's name) for each joint."""
    words, text = RIGS[rig]
    for word, side in (("", 0), *zip(words.split(), (1, -1), strict=True)):
        previous = None
        for entry in (x for x in text.split() if ("*" in x) == bool(side)):
            entry, _, parent = entry.replace("*", word).partition("<")
            name, place, *bone = entry.replace("@", "=").split("=")
            yield name, place, bone[0] if bone else place, side, parent or previous
            previous = name


@functools.cache
def doubled(rig, frames=40):
    """Every joint has axes of its own, as a bone's roll gives it."""
    walker = rigged("Mixamo", frames)
    turns, positions = walker.world()
    names, *columns, parents = zip(*_joints(rig), strict=True)
    axes = np.tile(np.eye(3), (frames, len(names), 1, 1))
    places = np.zeros((frames, len(names), 3))
    for joint, (place, bone, side) in enumerate(zip(*columns, strict=True)):
        for name, on_it in _BONES.items():
            if bone in on_it.split():
                name = name.replace("*", "Left" if side > 0 else "Right")
                carrier = walker.skeleton.names.index(f"rig:{name}")
                offset = np.subtract(PLACES[place], PLACES[on_it.split()[0]]) * [side or 1, 1, 1]
                places[:, joint] = positions[:, carrier] + turns[:, carrier] @ offset
                axes[:, joint] = turns[:, carrier]
    axes = axes @ Rotation.random(len(names), random_state=0).as_matrix()
    parents = [names.index(parent) if parent else -1 for parent in parents]
    back = np.concatenate([axes, np.tile(np.eye(3), (frames, 1, 1, 1))], axis=1)[:, parents].mT
    translations = (back @ (places - places[:, parents])[..., None])[..., 0]
    translations[:, 0] = 0
    rotations = Rotation.from_matrix((back @ axes).reshape(-1, 3, 3)).as_rotvec()
    skeleton = Skeleton(names, parents, translations[0])
    return Motion(skeleton, 30, translations, rotations.reshape(places.shape))


def parting(past, future, joints=slice(None)):
    """How far joints that were together in the past part, in place and in radians."""
    (axes, places), (next_axes, next_places) = past.world(), future.world()
    same = np.ptp(places[:, :, None] - places[:, None], axis=0).max(axis=-1) < 1e-3
    same &= np.linalg.norm(places[-1, :, None] - places[-1], axis=-1) < 1e-3
    among = np.isin(np.arange(len(same)), np.arange(len(same))[joints])
    same &= among & among[:, None]
    first, second = np.nonzero(same)
    before, after = (x[:, first].mT @ x[:, second] for x in (axes, next_axes))
    rigid = np.ptp(before, axis=0).max(axis=(1, 2)) < 1e-3
    # A joint in the place of its own ancestor is no copy, and may rotate on its own.
    lines = [set(past.skeleton.subtree(joint)) for joint in range(len(past.skeleton))]
    rigid &= [a not in lines[b] and b not in lines[a] for a, b in zip(first, second, strict=True)]
    return (
        np.linalg.norm(next_places[:, first] - next_places[:, second], axis=-1).max(),
        np.linalg.norm(after - before[-1], axis=(2, 3))[:, rigid].max(initial=0) / np.sqrt(2),
    )
