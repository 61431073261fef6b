"""Deprecated: use `posejax.data.synthetic.body`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.data.synthetic.body")
