"""The command line, and one config an experiment."""

from posejax import aliases

aliases.install()
