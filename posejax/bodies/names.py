"""Deprecated: use `posejax.skeletons.limb_names`."""

from posejax.compat.names import moved

__getattr__ = moved(
    __name__,
    "posejax.skeletons.names",
    Choices="posejax.skeletons.limb_names.Choices",
    limb_choices="posejax.skeletons.limb_names.limb_choices",
    marker_groups="posejax.skeletons.limb_names.marker_groups",
)
