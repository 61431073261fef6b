"""Joint names and layouts; one body of 15 joints, found in any skeleton and retargeted to it."""

from typing import TYPE_CHECKING

from posejax import lazy

if TYPE_CHECKING:
    from posejax.skeletons.body import BODY
    from posejax.skeletons.doubles import merge_doubles, with_tree
    from posejax.skeletons.finding import find_body
    from posejax.skeletons.joint_map import JointMap, body_motion
    from posejax.skeletons.posing import as_motion
    from posejax.skeletons.retargeting import retarget
    from posejax.skeletons.rigging import Rig, make_rig
else:
    __getattr__, __dir__ = lazy.exports(__name__)

__all__ = [
    "BODY",
    "JointMap",
    "Rig",
    "as_motion",
    "body_motion",
    "find_body",
    "make_rig",
    "merge_doubles",
    "retarget",
    "with_tree",
]
