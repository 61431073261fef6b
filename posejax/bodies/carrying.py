"""Moves all of a skeleton's joints with the 15 of its body."""

from typing import Any

from posejax.bodies.rigging import Rig
from posejax.bodies.segments import segment_turns
from posejax.bodies.standard import NECK, PELVIS
from posejax.geometry.aiming import dot, turn, unit

__all__ = ["carry"]


def carry(rig: Rig, last: Any, future: Any) -> Any:
    """The skeleton's positions `[..., T, J, 3]` that go with its body's, on its own bones.

    Each bone turns with the part of the body that it belongs to. The chains that lead to the
    body's joints then reach for them, from the trunk outwards.

    Args:
        rig: from `make_rig`. Under `jax.jit`, close over it.
        last: the skeleton's last world positions `[..., J, 3]`, as a NumPy or a JAX array.
        future: the body's world positions `[..., T, 15, 3]`.
    """
    xp = future.__array_namespace__()
    # Far from the origin, single precision would blur the short bones.
    origin = rig.weights[PELVIS : PELVIS + 1] @ last[..., None, :, :]
    last, future = last[..., None, :, :] - origin, future - origin
    body, bones = rig.weights @ last, rig.to_bones @ last
    lengths = xp.sqrt(dot(bones, bones))
    bones = turn(segment_turns(body, future)[..., rig.segments, :, :], bones)
    anchors = rig.anchors @ future

    goal, to_body = future - rig.weights @ anchors, rig.weights @ rig.from_bones
    for stage, shares in enumerate(rig.reaches):
        missed = goal - to_body @ bones
        pulls = shares @ missed
        if stage < 2 and rig.spine.any():
            pulls = pulls + rig.spine * _flexing(rig, bones, lengths, missed[..., NECK, None, :])
        bones = unit(bones + pulls) * lengths
    return origin + anchors + rig.from_bones @ bones


def _flexing(rig: Rig, bones: Any, lengths: Any, missed: Any) -> Any:
    """A further pull along a spine: one that is nearly straight has to bend much to shorten."""
    xp = bones.__array_namespace__()
    inside = (rig.spine > 0).astype(rig.spine.dtype).T
    chord, arc = inside @ bones, inside @ lengths
    slack = 1.02 - dot(chord, chord) / (arc * arc)
    stretch = dot(missed, unit(chord)) / (arc * slack)
    return unit(chord) * arc * stretch / xp.sqrt(1 + 2 * stretch * stretch)
