"""Deprecated: use `posejax.skeletons.posing`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.posing")
