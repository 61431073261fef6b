"""Deprecated: use `posejax.skeletons`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons", carry="retarget")
