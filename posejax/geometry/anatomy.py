"""Deprecated: use `posejax.skeletons.names`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.names")
