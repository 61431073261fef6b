"""Deprecated: use `posejax.formats.inferred.validation`."""

from posejax.compat.names import moved

__getattr__ = moved(
    __name__,
    "posejax.formats.inferred.validation",
    flat_refusal="keypoints_2d_error",
    note_left_out="report_non_positions",
    some_of="posejax.formats.text.quote_names",
    warn_if_unsteady="warn_if_not_rigid",
    refuse_pixels="refuse_2d_keypoints",
)
