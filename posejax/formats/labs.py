"""Deprecated: use `posejax.formats.vendor_tables`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.formats.vendor_tables")
