"""Deprecated: use `posejax.methods.long_horizon`."""

from posejax.compat.names import moved

__getattr__ = moved(
    __name__,
    "posejax.methods.long_horizon",
    Improvisation="LongHorizonTraining",
    Improvising="LongHorizonSupervised",
    divergence_loss="posejax.compat.losses.divergence_loss",
    improviser_loss="posejax.compat.losses.improviser_loss",
)
