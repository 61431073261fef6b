"""Deprecated: use `posejax.skeletons.orientation`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.orientation")
