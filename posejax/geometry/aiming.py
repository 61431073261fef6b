"""Deprecated: use `posejax.geometry.vectors`."""

from posejax.compat.names import moved

__getattr__ = moved(
    __name__, "posejax.geometry.vectors", turn="transform", aim="posejax.skeletons.posing.aim"
)
