"""Deprecated: use `posejax.skeletons.trunk`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.trunk")
