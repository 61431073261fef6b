"""Deprecated: use `posejax.models.long_horizon` and `posejax.models.motion_critic`."""

from posejax.compat.names import moved

__getattr__ = moved(
    __name__,
    "posejax.models.long_horizon",
    Improviser="LongHorizonPolicy",
    MotionCritic="posejax.models.motion_critic.MotionCritic",
    Ranges="posejax.models.motion_critic.Ranges",
)
