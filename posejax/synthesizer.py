"""Deprecated: use `posejax.inference.synthesizer`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.inference.synthesizer")
