"""Deprecated: use `experiments.cli.base`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "experiments.cli.base")
