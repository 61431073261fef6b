"""A body's orientation: its up vector and handedness, and whether it is a quadruped."""

import numpy as np

from posejax.geometry.skeleton import DIRECTIONS
from posejax.geometry.vectors import cross, dot, unit
from posejax.skeletons.body import ARMS, LEGS, LIMBS, NECK, PELVIS
from posejax.skeletons.stick_figure import finite_mean

__all__ = ["find_up", "handedness", "is_quadruped", "leg_length"]


def leg_length(body: np.ndarray) -> float:
    """From hip to knee to ankle, of a body `[T, 15, 3]`."""
    bones = np.linalg.norm(np.diff(body[:, LEGS], axis=2), axis=-1)
    return float(finite_mean(bones.sum(axis=2).ravel()))


def handedness(body: np.ndarray, feet: np.ndarray, face: np.ndarray) -> float:
    """Positive if the body's left is where right-handed axes have it, and about 0 if unclear.

    Knees bend backwards, and toes, hands and the face are in front.

    Args:
        body: `[T, 15, 3]`.
        feet: `[T, 2, 3]`, from each ankle towards its toes, or zero.
        face: `[T, 1, 3]`, from the head towards the nose, or another line forwards, or zero.
    """
    hips, shoulders = (unit(body[:, x[0, :1]] - body[:, x[1, :1]]) for x in (LEGS, ARMS))
    bones = unit(np.diff(body[:, LIMBS], axis=2))
    ahead = cross(shoulders, unit(body[:, [NECK]] - body[:, [PELVIS]]))
    signs = (
        dot(cross(bones[:, 2:, 0], bones[:, 2:, 1]), hips),
        0.7 * dot(cross(unit(feet), bones[:, 2:, 1]), hips),
        0.3 * dot(bones[:, :2, 1] - bones[:, :2, 0], ahead),
        0.5 * dot(unit(face), ahead),
    )
    return float(np.nansum([finite_mean(sign.ravel()) for sign in signs]))


def find_up(body: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """The stated direction `[3]`, unless the body `[T, 15, 3]` clearly stands along another."""
    body = body[np.isfinite(body).all(axis=(1, 2))]
    if not len(body):
        return stated
    lines = unit(body[:, NECK] - body[:, LEGS[:, 2]].mean(axis=1))
    trunks = unit(body[:, NECK] - body[:, PELVIS])
    # Whoever sits on the floor has only the trunk upright.
    if np.mean((lines @ stated > 0.7) | ((trunks @ stated > 0.7) & (lines @ stated > 0.3))) >= 0.1:
        return stated
    along = unit(lines.mean(axis=0))
    axis = DIRECTIONS[(DIRECTIONS @ along).argmax()].copy()
    up = axis if axis @ along > 0.85 else along
    if np.mean(lines @ up > 0.8) < 0.7 or _is_on_the_floor(body, stated, axis @ along > 0.98):
        return stated
    return up


def _is_on_the_floor(body: np.ndarray, up: np.ndarray, could_stand: bool) -> bool:
    """Whether a body lies or crawls: its upper and its lower half both stay at one low level."""
    heights = body @ up / leg_length(body)
    upper, lower = heights[:, NECK : LEGS.min()].min(axis=1), heights[:, LEGS].min(axis=(1, 2))
    floor = np.quantile(np.minimum(upper, lower), 0.1)
    rests = np.mean(np.maximum(upper, lower) < floor + 0.3) > 0.8
    # To stand still along another axis looks the same, but for where the floor would be.
    return bool(rests and (not could_stand or 0 < floor < 0.2))


def is_quadruped(body: np.ndarray) -> bool:
    """Whether a body `[T, 15, 3]` is on all fours, with proportions that no one who crawls has."""
    corners, ends = body[:, LIMBS[:, 0]], body[:, LIMBS[:, 2]]
    spine = corners[:, :2].mean(axis=1) - corners[:, 2:].mean(axis=1)
    limbs = unit(finite_mean(ends - corners).reshape(2, 2, 3).mean(axis=1))
    slants = finite_mean(dot(unit(ends - corners), unit(spine)[:, None]))
    on_all_fours = np.abs(slants).max() < 0.65 and limbs[0] @ limbs[1] > 0.7
    trunk = finite_mean(np.linalg.norm(spine, axis=-1))
    shoulders = finite_mean(np.linalg.norm(corners[:, 0] - corners[:, 1], axis=-1))
    return bool(on_all_fours and (trunk > 0.9 * leg_length(body) or shoulders < 0.42 * trunk))
