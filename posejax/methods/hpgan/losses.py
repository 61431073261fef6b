"""Deprecated: use `posejax.losses`."""

from posejax.compat.methods import MOVED_LOSSES
from posejax.compat.names import moved

__getattr__ = moved(__name__, **MOVED_LOSSES)
