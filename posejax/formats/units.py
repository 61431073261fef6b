"""Deprecated: use `posejax.formats.inferred.units`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.formats.inferred.units")
