"""Deprecated: use `posejax.inference.saving`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.inference.saving")
