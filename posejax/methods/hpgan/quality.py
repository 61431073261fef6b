"""Deprecated: use `posejax.methods.hpgan.discriminator`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "posejax.methods.hpgan.discriminator")
