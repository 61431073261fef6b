"""Deprecated: use `posejax.methods.bc`."""

from posejax.compat.methods import MOVED_LOSSES
from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.methods.bc", **MOVED_LOSSES)
