"""Deprecated: use `posejax.data.synthetic.actions`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.data.synthetic.actions")
