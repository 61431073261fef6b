"""Checks a body that was found against a person's proportions, and against its joints' names."""

from collections.abc import Iterator, Sequence

import numpy as np

from posejax.skeletons.body import ARMS, BODY, HEAD, LEGS, LIMBS, NECK, PELVIS
from posejax.skeletons.limb_names import limb_choices
from posejax.skeletons.markers import cluster_markers, is_medial, stand_ins
from posejax.skeletons.names import read_part
from posejax.skeletons.stick_figure import Group, StickFigure, finite_mean

__all__ = ["doubts_of_names", "doubts_of_shape"]


def doubts_of_shape(body: np.ndarray) -> Iterator[str]:
    """How a body `[T, 15, 3]` is unlike a person.

    The limits are wide, since markers, pose estimators and rigs each place the joints differently.
    """

    def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return finite_mean(np.linalg.norm(first - second, axis=-1))

    bones = distance(body[:, LIMBS[:, :2]], body[:, LIMBS[:, 1:]])
    (upper_arm, forearm), (thigh, shin) = bones.reshape(2, 2, 2).mean(axis=1)
    shoulders, hips = body[:, ARMS[:, 0]], body[:, LEGS[:, 0]]
    trunk, leg = distance(shoulders.mean(axis=1), hips.mean(axis=1)), thigh + shin
    chest, seat = (distance(pair[:, 0], pair[:, 1]) for pair in (shoulders, hips))
    uneven = np.exp(np.abs(np.log(bones[::2] / bones[1::2])).max())
    for what, ratio, least, most in (
        ("a forearm is {} of an upper arm", forearm / upper_arm, 0.4, 1.6),
        ("a shin is {} of a thigh", shin / thigh, 0.6, 1.65),
        ("an arm is {} of a leg", (upper_arm + forearm) / leg, 0.4, 1.0),
        ("the trunk is {} of a leg", trunk / leg, 0.3, 1.0),
        ("the shoulders are {} of a leg apart", chest / leg, 0.15, 0.9),
        ("the hips are {} of a leg apart", seat / leg, 0.07, 0.55),
        ("a bone is {} of that on the other side", uneven, 1.0, 1.5),
    ):
        if ratio < least or ratio > most:
            yield what.format(f"{ratio:.0%}")
    neck, head = (distance(body[:, joint], body[:, PELVIS]) for joint in (NECK, HEAD))
    if head < neck - 0.1 * trunk:
        yield "the head is below the neck"


def doubts_of_names(
    limbs: dict[int, Group], figure: StickFigure, names: Sequence[str]
) -> Iterator[str]:
    """Which of some limb joints, by their rows in the body, plain names say are not quite there."""
    choices, between, clusters = limb_choices(names), stand_ins(names), cluster_markers(names)
    found: dict[str, list[str]] = {}
    for row, group in limbs.items():
        part = read_part(names[group[0]])
        is_named = any(figure.lengths[group[0], x[0]] <= figure.tiny for x in choices[row - 3])
        if group == between[row - 3]:
            doubt = "no marker is on {}, and the mean of those nearby stands in"
        elif set(group) <= clusters:
            doubt = "markers along a limb are taken for {}"
        elif is_medial(group, names, row - 3):
            doubt = "medial markers alone are taken for {}"
        elif part and part.side and not is_named:
            doubt = "joints that are named otherwise are taken for {}"
        else:
            continue
        found.setdefault(doubt, []).append(BODY.names[row])
    return (doubt.format(", ".join(joints)) for doubt, joints in found.items())
