"""Deprecated: use `posejax.inference.conforming`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.inference.conforming")
