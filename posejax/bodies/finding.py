"""Deprecated: use `posejax.skeletons.finding`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.finding")
