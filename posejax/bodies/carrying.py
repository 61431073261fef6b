"""Deprecated: use `posejax.skeletons.retargeting`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.retargeting", carry="retarget")
