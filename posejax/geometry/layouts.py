"""Deprecated: use `posejax.skeletons.layouts`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.skeletons.layouts", telling_names="layout_names")
