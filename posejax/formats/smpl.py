"""The joints of the SMPL family of body models, which AMASS and 3DPW share."""

import functools
from pathlib import Path

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats.arrays import NpzFields
from posejax.formats.text import warn_once
from posejax.geometry.skeleton import Skeleton
from posejax.skeletons.layouts import LAYOUTS
from posejax.skeletons.names import words_of

# Each joint's rough offset in metres for an adult of 1.7 m: x left, y up, z forward.
# The offsets are round figures of our own, and no part of the licensed model.
_OFFSETS = {
    "pelvis": (0, -0.23, 0.02),
    "left_hip": (0.06, -0.09, -0.01),
    "right_hip": (-0.06, -0.09, -0.01),
    "spine1": (0, 0.12, -0.03),
    "left_knee": (0.04, -0.38, 0),
    "right_knee": (-0.04, -0.38, 0),
    "spine2": (0, 0.14, 0.01),
    "left_ankle": (-0.01, -0.41, -0.04),
    "right_ankle": (0.01, -0.41, -0.04),
    "spine3": (0, 0.05, 0.02),
    "left_foot": (0.03, -0.06, 0.12),
    "right_foot": (-0.03, -0.06, 0.12),
    "neck": (0, 0.21, -0.04),
    "left_collar": (0.08, 0.12, -0.03),
    "right_collar": (-0.08, 0.12, -0.03),
    "head": (0, 0.08, 0.05),
    "left_shoulder": (0.1, 0.04, -0.01),
    "right_shoulder": (-0.1, 0.04, -0.01),
    "left_elbow": (0.26, -0.01, -0.03),
    "right_elbow": (-0.26, -0.01, -0.03),
    "left_wrist": (0.25, 0.01, 0),
    "right_wrist": (-0.25, 0.01, 0),
    "left_hand": (0.08, -0.01, -0.01),
    "right_hand": (-0.08, -0.01, -0.01),
}
SMPL_JOINTS = len(_OFFSETS)
# Without the hands, which each model of the family builds in its own way.
BODY_JOINTS = 22
# Each model of the family, by its number of joints.
FAMILIES = {24: "smpl", 52: "smplh", 55: "smplx"}

_GENDERS = {"male": "male", "m": "male", "female": "female", "f": "female", "neutral": "neutral"}


def approximate_skeleton(joints: int = BODY_JOINTS) -> Skeleton:
    """SMPL's first joints, in metres, with the bones of an average adult."""
    names, parents = LAYOUTS["SMPL"].names[:joints], LAYOUTS["SMPL"].parents[:joints]
    return Skeleton(names, parents, np.array([_OFFSETS[x] for x in names]), metres_per_unit=1.0)


def model_offsets(
    body_model: Path, gender: str, betas: np.ndarray, family: str | None = None
) -> np.ndarray:
    """The body joints' offsets `[22, 3]` for a shape, from a model's file or folder."""
    path = _find_model(body_model, gender, family)
    template, directions = _joint_model(path)
    # SMPL and SMPL+H share their shape coefficients. SMPL-X has others.
    if family and (found := _family_of(path)) and (found == "smplx") != (family == "smplx"):
        warn_once(
            f"Clips fitted to {family} take their bones from {path}, a model of {found}, in which "
            f"their shape means another body. Add the {family} model."
        )
    count = min(len(betas), directions.shape[-1])
    joints = template + directions[..., :count] @ betas[:count]
    parents = list(approximate_skeleton().parents[1:])
    return np.concatenate([joints[:1], joints[1:] - joints[parents]])


@functools.cache
def _find_model(body_model: Path, gender: str, family: str | None) -> Path:
    """The file itself, or the one in a folder that best suits the family, and then the gender."""
    if body_model.is_file():
        return body_model
    suitable = []
    for model in sorted(body_model.rglob("[!.]*.npz")):
        labels = (*words_of(model.stem), model.parent.name.lower())
        own = next((_GENDERS[label] for label in labels if label in _GENDERS), None)
        # Beside the models, AMASS keeps `dmpls`, which have the same file names and no joints.
        if own in (gender, "neutral") and "J_regressor" in NpzFields(model):
            found = _family_of(model)
            other_shapes = (found == "smplx") != (family == "smplx")
            suitable.append((other_shapes, own != gender, found != family, model))
    if not suitable:
        raise PosejaxError(
            f"Found no {gender} body model at {body_model}. Name the .npz file of an SMPL, SMPL+H "
            f"or SMPL-X model, or a folder that holds {gender}/model.npz."
        )
    return min(suitable)[-1]


@functools.cache
def _family_of(model: Path) -> str | None:
    return FAMILIES.get((*NpzFields(model).shape("J_regressor"), 0)[0])


@functools.cache
def _joint_model(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Rest joints `[22, 3]`, and how each shape coefficient moves them, `[22, 3, B]`."""
    model = NpzFields(path)
    regressor, vertices, directions = map(model.numbers, ("J_regressor", "v_template", "shapedirs"))
    is_model = (
        regressor.ndim == 2
        and len(regressor) >= BODY_JOINTS
        and vertices.shape == directions.shape[:-1] == (regressor.shape[1], 3)
    )
    if not is_model:
        raise PosejaxError(f"{path} is not a body model. Name an SMPL-family .npz file.")
    regressor = regressor[:BODY_JOINTS]
    return regressor @ vertices, np.tensordot(regressor, directions, axes=1)
