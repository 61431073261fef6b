"""Deprecated: use `posejax.skeletons.trees`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.trees")
