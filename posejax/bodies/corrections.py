"""Deprecated: use `posejax.skeletons.corrections`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.corrections")
