"""Deprecated: use `posejax.formats.inferred.gaps`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.formats.inferred.gaps", patchy="has_long_gaps")
