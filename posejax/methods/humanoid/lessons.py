"""Deprecated: use `posejax.methods.humanoid.augmentation`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.methods.humanoid.augmentation", Variety="BodyAugmentation")
