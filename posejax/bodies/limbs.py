"""Deprecated: use `posejax.skeletons.limbs`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.limbs")
