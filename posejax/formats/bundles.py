"""Deprecated: use `posejax.formats.array_files`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.formats.array_files")
