"""The orders in which well-known datasets and pose estimators list their joints."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial.distance import pdist, squareform

from posejax.skeletons.names import part_of

__all__ = ["LAYOUTS", "JointLayout", "bone_costs", "find_layout", "layout_names"]

# Among pairs of joints that are about as rigid, this makes the nearer pair the bone.
_LENGTH_WEIGHT = 0.1
# A layout fits if its bones cost at most this many times those of the cheapest tree...
_MAX_COST = 1.6
# ...and its left and right bones differ in length by at most this share, on average.
_MAX_ASYMMETRY = 0.13


class JointLayout(NamedTuple):
    """A body's joints, and the numbers of joints in the files that start with them."""

    names: tuple[str, ...]
    parents: tuple[int, ...]
    sizes: tuple[int, ...]


def _layout(joints: str, *longer: int) -> JointLayout:
    """From `name:parent` pairs. `*name` stands for a left joint and then a right one."""
    pairs = [
        entry.replace("*", side).replace("<", "left_").replace(">", "right_").split(":")
        for entry in joints.split()
        for side in ("<>" if entry.startswith("*") else "-")
    ]
    names = tuple(name for name, _ in pairs)
    parents = tuple(names.index(parent) if parent else -1 for _, parent in pairs)
    return JointLayout(names, parents, (len(names), *longer))


def _chain(parent: str, side: str, joints: str) -> str:
    """Pairs for joints of one side, `<` or `>`, each the child of the one before."""
    names = [side + joint for joint in joints.split()]
    return "".join(f" {a}:{b} " for a, b in zip(names, [parent, *names], strict=False))


_ARM, _LEG = "shoulder elbow wrist", "hip knee ankle"
_SMPL = """pelvis: *hip:pelvis spine1:pelvis *knee:*hip spine2:spine1 *ankle:*knee spine3:spine2
    *foot:*ankle neck:spine3 *collar:spine3 head:neck *shoulder:*collar *elbow:*shoulder
    *wrist:*elbow"""
_OPENPOSE_ARMS = _chain("neck", ">", _ARM) + _chain("neck", "<", _ARM)
_OPENPOSE_FACE = ">eye:nose <eye:nose >ear:>eye <ear:<eye"

LAYOUTS = {
    "SMPL": _layout(f"{_SMPL} *hand:*wrist", 45),
    "SMPL's body": _layout(_SMPL, 52, 55, 73, 127, 144),
    "Human3.6M's 17": _layout(
        f"""pelvis: {_chain("pelvis", ">", _LEG)} {_chain("pelvis", "<", _LEG)} spine:pelvis
        thorax:spine head:thorax head_top:head {_chain("thorax", "<", _ARM)}
        {_chain("thorax", ">", _ARM)}"""
    ),
    "Human3.6M's 32": _layout(
        f"""pelvis: {_chain("pelvis", ">", _LEG + " toe toe_end")}
        {_chain("pelvis", "<", _LEG + " toe toe_end")} spine:pelvis spine1:spine neck:spine1
        head:neck head_end:head {_chain("spine1", "<", f"collar {_ARM} thumb thumb_end")}
        <hand:<wrist <hand_end:<hand {_chain("spine1", ">", f"collar {_ARM} thumb thumb_end")}
        >hand:>wrist >hand_end:>hand"""
    ),
    "HumanEva": _layout(
        f"""pelvis: thorax:pelvis {_chain("thorax", "<", _ARM)} {_chain("thorax", ">", _ARM)}
        {_chain("pelvis", "<", _LEG)} {_chain("pelvis", ">", _LEG)} head:thorax"""
    ),
    "MPII": _layout(
        """>ankle:>knee >knee:>hip >hip:pelvis <hip:pelvis <knee:<hip <ankle:<knee pelvis:
        thorax:pelvis head:thorax head_top:head >wrist:>elbow >elbow:>shoulder >shoulder:thorax
        <shoulder:thorax <elbow:<shoulder <wrist:<elbow"""
    ),
    "COCO": _layout(
        """nose:<shoulder *eye:nose *ear:*eye *shoulder:*hip *elbow:*shoulder *wrist:*elbow
        <hip: >hip:<hip *knee:*hip *ankle:*knee""",
        *(23, 26, 133),
    ),
    "OpenPose's 18": _layout(
        f"""nose:neck neck:<hip {_OPENPOSE_ARMS} {_chain("<hip", ">", _LEG)}
        {_chain("", "<", _LEG)} {_OPENPOSE_FACE}"""
    ),
    "OpenPose's 25": _layout(
        f"""nose:neck neck:pelvis {_OPENPOSE_ARMS} pelvis: {_chain("pelvis", ">", _LEG)}
        {_chain("pelvis", "<", _LEG)} {_OPENPOSE_FACE} <big_toe:<ankle <small_toe:<big_toe
        <heel:<ankle >big_toe:>ankle >small_toe:>big_toe >heel:>ankle""",
        *(49, 67, 137),
    ),
    "MediaPipe": _layout(
        f"""nose:<shoulder {_chain("nose", "<", "eye_inner eye eye_outer")}
        {_chain("nose", ">", "eye_inner eye eye_outer")} *ear:*eye_outer *mouth:nose
        *shoulder:*hip *elbow:*shoulder *wrist:*elbow *pinky:*wrist *index:*wrist *thumb:*wrist
        <hip: >hip:<hip *knee:*hip *ankle:*knee *heel:*ankle *foot_index:*ankle""",
        *(75, 543, 553),
    ),
    "Kinect v2": _layout(
        f"""pelvis: spine:pelvis neck:chest head:neck {_chain("chest", "<", _ARM + " hand")}
        {_chain("chest", ">", _ARM + " hand")} {_chain("pelvis", "<", _LEG + " foot")}
        {_chain("pelvis", ">", _LEG + " foot")} chest:spine <hand_tip:<hand <thumb:<hand
        >hand_tip:>hand >thumb:>hand"""
    ),
    "Kinect v1": _layout(
        f"""pelvis: spine:pelvis neck:spine head:neck {_chain("neck", "<", _ARM + " hand")}
        {_chain("neck", ">", _ARM + " hand")} {_chain("pelvis", "<", _LEG + " foot")}
        {_chain("pelvis", ">", _LEG + " foot")}"""
    ),
}


def bone_costs(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of the joints `[T, J, 3]`, how unlike a bone it is and its length, `[J, J]`."""
    distances = np.array([pdist(frame) for frame in positions[:: max(1, len(positions) // 64)]])
    lengths = distances.mean(axis=0)
    return squareform(distances.std(axis=0) + _LENGTH_WEIGHT * lengths), squareform(lengths)


def find_layout(positions: np.ndarray, names: Sequence[str]) -> JointLayout | None:
    """The layout that the names spell or, where they say nothing, that `[T, J, 3]` bears out."""
    layouts = [layout for layout in LAYOUTS.values() if len(names) in layout.sizes]
    if any(map(part_of, names)):
        spelled = (x for x in layouts if _limbs(x.names) == _limbs(names[: len(x.names)]))
        return next((layout for layout in spelled if len(layout.names) == len(names)), None)
    misfits = [_misfit(layout, positions[:, : len(layout.names)]) for layout in layouts]
    return layouts[int(np.argmin(misfits))] if min(misfits, default=np.inf) < 1 else None


def layout_names(names: Sequence[str], layout: JointLayout | None) -> tuple[str, ...]:
    """The names, with the layout's in place of such as `joint7`."""
    return (*layout.names, *names[len(layout.names) :]) if layout else tuple(names)


def _limbs(names: Sequence[str]) -> list[tuple[str, str] | None]:
    return [(part.limb, part.side) if part else None for part in map(part_of, names)]


def _misfit(layout: JointLayout, positions: np.ndarray) -> float:
    """Below 1 where the layout's bones are short, steady and alike on the two sides."""
    positions = positions[np.isfinite(positions).all(axis=(1, 2))]
    if not len(positions) or not np.ptp(positions, axis=1).any():
        return np.inf
    costs, lengths = bone_costs(positions)
    bones = {layout.names[j]: (j, parent) for j, parent in enumerate(layout.parents) if parent >= 0}
    cheapest = csgraph.minimum_spanning_tree(costs + 1e-9 * costs.max()).sum()
    # Where a layout has no pelvis, one hip is the root and has no bone to compare.
    left, right = np.array(
        [
            (lengths[bone], lengths[bones[name.replace("left_", "right_")]])
            for name, bone in bones.items()
            if name.startswith("left_")
        ]
    ).T
    asymmetry = np.abs(left - right).sum() / max(np.maximum(left, right).sum(), 1e-30)
    cost = sum(costs[bone] for bone in bones.values()) / cheapest
    return float(max(cost / _MAX_COST, asymmetry / _MAX_ASYMMETRY))
