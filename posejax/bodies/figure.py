"""Deprecated: use `posejax.skeletons.stick_figure`."""

from posejax.compat.names import moved

__getattr__ = moved(
    __name__, "posejax.skeletons.stick_figure", mean_of="finite_mean", sample_of="sample_frames"
)
