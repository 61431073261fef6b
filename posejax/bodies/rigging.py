"""Deprecated: use `posejax.skeletons.rigging`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.rigging")
