"""Deprecated: use `posejax.models.multi_hypothesis`."""

from posejax.compat.names import moved

__getattr__ = moved(
    __name__,
    "posejax.models.multi_hypothesis",
    BranchingNetwork="MultiHypothesisNetwork",
    Linkage="KinematicTree",
    Reading="Encoding",
    Situation="NetworkInputs",
)
