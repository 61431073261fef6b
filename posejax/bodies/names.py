"""Deprecated: use `posejax.skeletons.limb_names`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.limb_names")
