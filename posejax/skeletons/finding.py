"""Finds the body in a skeleton: by its names, by a known order of joints, or by its shape."""

import logging
import weakref
from collections.abc import Iterator, Sequence

import numpy as np

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from posejax.skeletons.body import BODY, HEAD, LEGS, LIMBS
from posejax.skeletons.corrections import parse_corrections, split_up
from posejax.skeletons.doubles import in_one_tree
from posejax.skeletons.doubts import doubts_of_names, doubts_of_shape
from posejax.skeletons.joint_map import JointMap
from posejax.skeletons.layouts import LAYOUTS, find_layout, layout_names
from posejax.skeletons.limb_names import Choices, limb_choices
from posejax.skeletons.limbs import Limbs, limbs_by_motion, limbs_by_names, limbs_by_shape
from posejax.skeletons.markers import is_on_skin, pelvis_markers
from posejax.skeletons.names import Leg, plain_names, read_part, side_of
from posejax.skeletons.orientation import find_up, handedness, is_quadruped, leg_length
from posejax.skeletons.stick_figure import Group, StickFigure, finite_mean, sample_frames
from posejax.skeletons.trees import infer_parents
from posejax.skeletons.trunk import with_trunk

__all__ = ["REMEDY", "find_body"]

logger = logging.getLogger(__name__)

# The largest misfits that are accepted for limbs found by shape alone, and for named ones.
_MAX_MISFIT, _MAX_NAMED_MISFIT = 7.5, 25.0
# Below this, no other candidate is looked for.
_SURE_MISFIT = 3.5
# Below minus this handedness, a body is clearly the mirror image of what its names say.
_CLEARLY_MIRRORED = 0.25
_MAX_JOINTS_SEARCHED = 200
_OTHER_SIDE = [3, 4, 5, 0, 1, 2, 9, 10, 11, 6, 7, 8]
REMEDY = "If it is a person, name the joints, as in --body=left_wrist=LHand,right_wrist=RHand."
# The skeletons whose doubts have been logged. One forecast may look for the body several times.
_WARNED: weakref.WeakSet[Skeleton] = weakref.WeakSet()


def find_body(motion: Motion, corrections: str = "") -> JointMap:
    """Where the joints of `BODY` are in a motion of a whole person.

    A body that is unlike a person's, or that its joints' names speak against, has `doubts`. They
    are logged as a warning, once for each skeleton.

    Args:
        motion: in any unit and axes. Joints may be missing (NaN) in some frames.
        corrections: joints to use whatever is found, such as `left_wrist=LHand,neck=A+B`.
            `up=z` fixes the vertical, however the body lies.

    Raises:
        PosejaxError: if the motion is not of a person with two arms and two legs.
    """
    if not len(motion):
        raise PosejaxError("The motion has no frames, so there is no body to find in it.")
    skeleton = motion.skeleton
    up, joints = split_up(corrections)
    given = parse_corrections(joints, skeleton.names)
    if skeleton.difference(BODY) is None:
        if not given:
            return JointMap(
                skeleton.names, np.eye(len(BODY)), skeleton.up_vector if up is None else up
            )
        given = {joint: (joint,) for joint in range(len(BODY))} | given
    with np.errstate(invalid="ignore", divide="ignore"):
        figure = StickFigure(sample_frames(motion).positions(), skeleton.parents)
        is_rig = motion.rotations is not None
        names = _informative_names(figure, skeleton.names, is_rig)
        # Calibration markers keep their labels after they are taken off.
        seen = np.isfinite(figure.positions).all(axis=2).any(axis=0)
        names = [name * bool(is_seen) for name, is_seen in zip(names, seen, strict=True)]
        limbs, sided, figure = _find_limbs(figure, names, given, is_rig)
        weights = _weights(dict(enumerate(limbs, start=3)) | given, len(figure))
        on_skin = is_on_skin(names) and not is_rig
        weights = with_trunk(weights, figure, names, on_skin)
        body = JointMap(skeleton.names, weights, skeleton.up_vector).body(figure.positions)
        if not given:
            weights = in_one_tree(weights, figure, leg_length(body))
        if given:
            _check_corrected(body, figure.tiny)
        if len(given) < LIMBS.size and is_quadruped(body):
            raise PosejaxError(f"The motion is of an animal on four legs, not a person. {REMEDY}")
        feet = _feet(figure, names, weights, body)
        right_handed = handedness(body, feet, _front(figure, names, body))
        up = find_up(body, skeleton.up_vector) if up is None else up
        chosen = {row: group for row, group in enumerate(limbs, start=3) if row not in given}
        doubts = (*doubts_of_names(chosen, figure, names), *doubts_of_shape(body)) if chosen else ()
    if not sided and right_handed < 0:
        weights[3:] = weights[3:][_OTHER_SIDE]
    if doubts and skeleton not in _WARNED:
        _WARNED.add(skeleton)
        logger.warning(
            "The body that was found is doubtful: %s. If its joints are wrong, correct them "
            "with --body.",
            "; ".join(doubts),
        )
    mirrored = sided and right_handed < -_CLEARLY_MIRRORED
    return JointMap(skeleton.names, weights, up, mirrored, doubts)


def _informative_names(figure: StickFigure, names: Sequence[str], is_rig: bool) -> list[str]:
    """The plain names or, where they say nothing, those of a layout that the joints fit."""
    plain = plain_names(names)
    if sum(bool(part and part.side) for part in map(read_part, plain)) >= 4:
        return plain
    for known in LAYOUTS.values():
        if known.parents == figure.parents:
            return plain_names(known.names)
    if not (layout := find_layout(figure.positions, [""] * len(names))):
        return plain
    informative = plain_names(layout_names(plain, layout))
    if figure.parents[: len(layout.names)] != layout.parents:
        if is_rig:
            return plain
        # Another tree may have the layout's limbs, and yet count its spine differently.
        informative = [name if side_of(name) or name == "nose" else "" for name in informative]
    limbs = limbs_by_names(figure, limb_choices(informative))
    return informative if limbs and limbs.misfit < 2 * _MAX_MISFIT else plain


def _find_limbs(
    figure: StickFigure, names: Sequence[str], given: dict[int, Group], is_rig: bool
) -> tuple[list[Group], bool, StickFigure]:
    """The 12 limb joints, whether their sides are known, and the tree in which they were found."""
    fixed = {row - 3: group for row, group in given.items() if row >= 3}
    if len(fixed) == LIMBS.size:
        return [fixed[joint] for joint in range(LIMBS.size)], True, figure
    choices = limb_choices(names)
    named = limbs_by_names(figure, choices)
    if named and named.misfit < _MAX_MISFIT:
        return named.groups, True, figure
    # A correction counts as a name, where the names alone do not make a body.
    choices = [{fixed[k]: 0.0} if k in fixed else each for k, each in enumerate(choices)]
    named = limbs_by_names(figure, choices) if fixed else named
    if named and fixed:
        return named.groups, True, figure
    best: tuple[Limbs, StickFigure] | None = None
    for found, tree, limit in _by_shape(figure, is_rig):
        limit = best[0].misfit - 1 if best else limit
        if found and found.misfit < limit and _is_consistent(tree, names, found.groups):
            best = found, tree
        if (best and best[0].misfit < _SURE_MISFIT) or (named and named.misfit < _MAX_NAMED_MISFIT):
            break
    if best and not (named and named.misfit < best[0].misfit + 4):
        groups, votes = best[0].groups, _side_votes(best[0].groups, names, fixed)
        return [groups[k] for k in _OTHER_SIDE] if votes < 0 else groups, votes != 0, best[1]
    if named and named.misfit < _MAX_NAMED_MISFIT:
        return named.groups, True, figure
    # A mascot's proportions cannot choose among its joints, so the names alone do.
    likeliest = [{x: 0.0 for x in each if each[x] == min(each.values())} for each in choices]
    if (named := limbs_by_names(figure, likeliest)) and _are_bones(figure, named.groups):
        return named.groups, True, figure
    raise PosejaxError(f"{_why_no_body(figure, choices)} {REMEDY}")


def _by_shape(
    figure: StickFigure, is_rig: bool
) -> Iterator[tuple[Limbs | None, StickFigure, float]]:
    """Limbs, their tree and the misfit to allow them.

    The figure's own tree comes first. Unless it is a rig's it may be a poor guess, but a wider
    search gives more false matches.
    """
    yield limbs_by_shape(figure), figure, _MAX_MISFIT if is_rig else _MAX_MISFIT - 2
    whole = figure.positions[np.isfinite(figure.positions).all(axis=(1, 2))]
    if not len(whole) or not LIMBS.size <= len(figure) <= _MAX_JOINTS_SEARCHED:
        return
    if found := limbs_by_motion(figure):
        names = _provisional_names(figure, np.ravel(found.groups))
        yield found, StickFigure(figure.positions, infer_parents(whole, names)), _SURE_MISFIT
    rigid = StickFigure(figure.positions, infer_parents(whole, [""] * len(figure)))
    yield limbs_by_shape(rigid), rigid, _SURE_MISFIT


def _provisional_names(figure: StickFigure, limbs: np.ndarray) -> list[str]:
    """Names that keep a guessed tree from attaching the trunk to one of the limbs `[12]`."""
    lengths, corners = figure.lengths, limbs[::3]
    heights = lengths[corners[2:]].mean(axis=0) / lengths[np.ix_(corners[:2], corners[2:])].mean()
    in_trunk = np.isin(lengths[limbs].argmin(axis=0) % 3, (0, 1))
    in_trunk &= np.ptp(lengths[corners[:2]], axis=0) < 0.4 * lengths[corners[0], corners[1]]
    names = np.where(in_trunk, np.where(heights > 1.15, "head", "spine"), "").astype(object)
    names[limbs] = BODY.names[3:]
    return list(names)


def _is_consistent(figure: StickFigure, names: Sequence[str], limbs: Sequence[Group]) -> bool:
    """Whether limbs found by shape alone agree with the names, and with the other joints."""
    joints = np.array(limbs).reshape(4, 3)
    for limb, own in zip(("arm", "arm", "leg", "leg"), joints, strict=True):
        parts = [part for joint in own[1:] if (part := read_part(names[joint]))]
        if len(parts) == 2 and all(part.limb != limb or part.finger for part in parts):
            return False
    lengths, shoulders, hips = figure.lengths, joints[:2, 0], joints[2:, 0]
    leg = lengths[joints[2:, :2], joints[2:, 1:]].sum() / 2
    strays = lengths[joints.ravel()].min(axis=0) > 0.6 * leg
    # Four fingers can have the proportions of limbs, but no spine runs straight between them.
    trunk = lengths[np.ix_(shoulders, hips)].mean()
    way = (figure.above[shoulders, None] ^ figure.above[hips]) @ figure.bones
    left, right = lengths[shoulders]
    heads = (lengths[hips].mean(axis=0) > trunk) & (np.abs(left - right) < 0.4 * left[shoulders[1]])
    heads &= (left < 1.2 * trunk) & ~figure.above[:, joints[:, 1]].any(axis=1)
    return bool(strays.mean() < 0.2 and way.min() < 2 * trunk and heads.any())


def _are_bones(figure: StickFigure, limbs: Sequence[Group]) -> bool:
    """Whether the limbs keep their lengths and are alike on both sides, as other data is not."""
    joints = np.array([group[0] for group in limbs]).reshape(4, 3)
    bones = joints[:, :2], joints[:, 1:]
    lengths = figure.lengths[bones]
    is_symmetric = np.allclose(lengths[::2], lengths[1::2], rtol=0.2, atol=0)
    return bool(is_symmetric and figure.variation[bones].max() < 0.1)


def _side_votes(limbs: Sequence[Group], names: Sequence[str], fixed: dict[int, Group]) -> int:
    """Positive if the names and the corrections put the limbs on these sides, negative if not."""
    votes = 0
    for k, (joint, *_) in enumerate(limbs):
        side = side_of(names[joint])
        votes += (side == "lr"[k // 3 % 2]) - (side == "rl"[k // 3 % 2])
    # A letter that only looks like a side is not on most joints, with its opposite on their twins.
    votes = votes if abs(votes) >= 8 else 0
    for k, group in fixed.items():
        votes += 100 * ((limbs[k] == group) - (limbs[_OTHER_SIDE[k]] == group))
    return votes


def _why_no_body(figure: StickFigure, choices: Sequence[Choices]) -> str:
    start = "Found no whole human body, with two arms and two legs"
    if len(figure) < LIMBS.size:
        return f"{start}: the motion has only {len(figure)} joints, and a body needs 12."
    # A robot's arm may end at its elbow, which cannot be its wrist too.
    missing = [
        BODY.names[k + 3]
        for k, each in enumerate(choices)
        if not each or (k % 3 == 2 and len({*each, *choices[k - 1]}) == 1)
    ]
    if not missing:
        return f"{start}: the joints that are named as limbs do not have a person's proportions."
    if len(missing) == LIMBS.size:
        return f"{start}: neither the names nor the shape of the {len(figure)} joints show one."
    return f"{start}: nothing stands for {', '.join(missing)}."


def _weights(groups: dict[int, Group], count: int) -> np.ndarray:
    weights = np.zeros((len(BODY), count))
    for row, group in groups.items():
        weights[row, list(group)] = 1 / len(group)
    return weights


def _check_corrected(body: np.ndarray, tiny: float) -> None:
    # The pelvis may be one of the hips, and the neck one of the shoulders.
    bones = [(0, 1), (1, 2), (3, 6), (9, 12), *(x for a, b, c in LIMBS for x in ((a, b), (b, c)))]
    for first, second in bones:
        if not finite_mean(np.linalg.norm(body[:, first] - body[:, second], axis=-1)) > tiny:
            raise PosejaxError(
                f"With --body, {BODY.names[first]} and {BODY.names[second]} are in the same place, "
                "or never seen together. Give each a joint of its own."
            )


def _feet(
    figure: StickFigure, names: Sequence[str], weights: np.ndarray, body: np.ndarray
) -> np.ndarray:
    """`[T, 2, 3]`, from each ankle to the farthest joint of its foot, or zero."""
    feet, leg = np.zeros((len(body), 2, 3)), leg_length(body)
    parts = [read_part(name) for name in names]
    for side, ankle in enumerate(LEGS[:, 2]):
        # A guessed tree may not have the toes below the ankle.
        named = np.array([x is not None and x[:3] == ("leg", Leg.TOE, "lr"[side]) for x in parts])
        below = named | figure.above @ (weights[ankle] > 0)
        offsets = figure.positions[:, below] - body[:, ankle, None]
        reach = np.nan_to_num(finite_mean(np.linalg.norm(offsets, axis=-1))) / leg
        reach[reach > 0.45] = 0
        if reach.max() > 0.08:
            feet[:, side] = offsets[:, reach.argmax()]
    return feet


def _front(figure: StickFigure, names: Sequence[str], body: np.ndarray) -> np.ndarray:
    """`[T, 1, 3]`, from the back of the pelvis to its front, from head to nose, or zero."""
    back, front = (figure.positions[:, markers] for markers in pelvis_markers(names))
    if back.size and front.size:
        return front.mean(axis=1, keepdims=True) - back.mean(axis=1, keepdims=True)
    noses = [joint for joint, name in enumerate(names) if name.endswith("nose")]
    return (figure.positions[:, noses[:1]] if noses else body[:, [HEAD]]) - body[:, [HEAD]]
