"""Deprecated: use `posejax.methods.multi_hypothesis.objective`."""

from posejax.compat.names import moved

__getattr__ = moved(
    __name__,
    "posejax.methods.multi_hypothesis.objective",
    BranchLoss="WinnerTakesAllLoss",
    Lesson="Batch",
    Marks="TargetTimes",
)
