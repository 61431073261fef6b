"""One body of 15 joints, found in any human skeleton and carried back to it."""

from posejax.bodies.carrying import carry
from posejax.bodies.finding import find_body
from posejax.bodies.joint_map import JointMap, body_motion
from posejax.bodies.rigging import Rig, make_rig
from posejax.bodies.standard import BODY
from posejax.geometry.posing import as_motion

__all__ = [
    "BODY",
    "JointMap",
    "Rig",
    "as_motion",
    "body_motion",
    "carry",
    "find_body",
    "make_rig",
]
