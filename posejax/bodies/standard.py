"""Deprecated: use `posejax.skeletons.body`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.body")
