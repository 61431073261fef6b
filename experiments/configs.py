"""Deprecated: use `experiments.cli.configs`."""

from posejax.compat.names import moved

__getattr__ = moved(__name__, "experiments.cli.configs")
