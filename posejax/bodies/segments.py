"""Deprecated: use `posejax.skeletons.segments`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.segments", UNTURNED="UNROTATED")
