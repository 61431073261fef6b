"""Rotations, skeletons, forward kinematics and motions."""

from typing import TYPE_CHECKING

from posejax import lazy

if TYPE_CHECKING:
    from posejax.geometry.dct import dct_matrix
    from posejax.geometry.kinematics import forward_kinematics
    from posejax.geometry.motion import Motion
    from posejax.geometry.resampling import resample
    from posejax.geometry.rotations import (
        compose,
        euler_to_matrix,
        expmap_to_matrix,
        expmap_to_quaternion,
        geodesic_angle,
        matrix_from_6d,
        matrix_to_6d,
        matrix_to_euler,
        matrix_to_expmap,
        matrix_to_quaternion,
        quaternion_to_expmap,
        quaternion_to_matrix,
        safe_norm,
    )
    from posejax.geometry.skeleton import Skeleton
else:
    __getattr__, __dir__ = lazy.exports(__name__)

__all__ = [
    "Motion",
    "Skeleton",
    "compose",
    "dct_matrix",
    "euler_to_matrix",
    "expmap_to_matrix",
    "expmap_to_quaternion",
    "forward_kinematics",
    "geodesic_angle",
    "matrix_from_6d",
    "matrix_to_6d",
    "matrix_to_euler",
    "matrix_to_expmap",
    "matrix_to_quaternion",
    "quaternion_to_expmap",
    "quaternion_to_matrix",
    "resample",
    "safe_norm",
]
