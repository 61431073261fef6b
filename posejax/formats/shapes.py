"""Deprecated: use `posejax.formats.inferred.array_layout`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.formats.inferred.array_layout", arrange="to_standard_axes")
