"""Deprecated: use `posejax.formats.inferred.up_axis`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.formats.inferred.up_axis", restate="with_skeleton_fields")
