"""Deprecated: use `posejax_datasets.loading`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax_datasets.loading")
