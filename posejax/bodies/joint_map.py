"""Deprecated: use `posejax.skeletons.joint_map`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.joint_map")
