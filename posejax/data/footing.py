"""Deprecated: use `posejax.geometry.foot_contact`."""

from posejax.compat.names import moved

__getattr__ = moved(
    __name__,
    "posejax.geometry.foot_contact",
    has_footing="has_planted_feet",
    regain_footing="root_correction",
)
