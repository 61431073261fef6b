"""Deprecated: use `posejax.methods.multi_hypothesis.training`."""

from posejax.compat.names import moved

__getattr__ = moved(
    __name__,
    "posejax.methods.multi_hypothesis.training",
    Branching="MultiHypothesisTraining",
    Course="TrainingSet",
)
