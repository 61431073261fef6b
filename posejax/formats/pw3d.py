"""Reads the sequence files of 3DPW (von Marcard et al., 2018)."""

import dataclasses
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, smpl
from posejax.formats.arrays import finite_numbers
from posejax.geometry.motion import Motion
from posejax.geometry.unwrapping import unwrap

PW3D_FPS = 30.0


def is_pw3d(sequence: Any) -> bool:
    """Whether what a pickle holds is meant as a 3DPW sequence."""
    return isinstance(sequence, dict) and "jointPositions" in sequence


def pw3d_actors(fields: dict[Any, Any], name: str) -> list[Motion]:
    """Each actor's 24 joints, in metres with y up, at the file's own `jointPositions`."""
    poses, positions = (_actors(fields, key, name) for key in ("poses", "jointPositions"))
    if [len(actor) for actor in poses] != [len(actor) for actor in positions]:
        raise PosejaxError(
            f"{name}: 'poses' and 'jointPositions' differ in actors or frames. Copy it again."
        )
    return [_to_motion(*actor) for actor in zip(poses, positions, strict=True)]


def _actors(fields: dict[Any, Any], key: str, name: str) -> list[np.ndarray]:
    """An array `[T, 24, 3]` for each actor."""
    actors = fields.get(key)
    if isinstance(actors, np.ndarray) and actors.ndim:
        limits.check_limit(len(actors), limits.MAX_PEOPLE, "people", name)
        actors = list(actors)
    if not isinstance(actors, list | tuple) or not actors:
        raise PosejaxError(
            f"{name} is not a 3DPW sequence: it has no list of {key!r}. "
            "Use the files under sequenceFiles, or save joint positions as .npz."
        )
    limits.check_limit(len(actors), limits.MAX_PEOPLE, "people", name)
    arrays: list[np.ndarray] = []
    for index, actor in enumerate(actors):
        place = f"{name}, {key!r} of actor {index}"
        if getattr(actor, "shape", ())[1:] not in ((3 * smpl.SMPL_JOINTS,), (smpl.SMPL_JOINTS, 3)):
            raise PosejaxError(f"{place} is not an array of shape (frames, 72). Copy it again.")
        limits.check_size(len(actor), smpl.SMPL_JOINTS, place)
        limits.check_total(sum(map(len, [*arrays, actor])) * smpl.SMPL_JOINTS, name)
        arrays.append(finite_numbers(actor, place).reshape(len(actor), -1, 3))
    return arrays


def _to_motion(rotations: np.ndarray, positions: np.ndarray) -> Motion:
    skeleton = smpl.approximate_skeleton(smpl.SMPL_JOINTS)
    turned, _ = Motion.from_rotations(skeleton, PW3D_FPS, rotations, positions[:, 0]).world()
    # Each bone, seen from its parent: this needs no body model, and gives the positions back.
    translations = Motion.from_positions(skeleton, PW3D_FPS, positions).translations
    parents = turned[:, list(skeleton.parents[1:])]
    translations[:, 1:] = np.einsum("tjik,tji->tjk", parents, translations[:, 1:])
    offsets = np.median(translations, axis=0)
    offsets[0] = 0
    skeleton = dataclasses.replace(skeleton, offsets=offsets)
    return Motion(skeleton, PW3D_FPS, translations, unwrap(rotations))
