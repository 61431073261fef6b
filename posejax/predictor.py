"""Deprecated: use `posejax.inference.predictor`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.inference.predictor")
