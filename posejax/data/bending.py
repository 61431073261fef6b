"""Deprecated: use `posejax.data.augmentation`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.data.augmentation")
