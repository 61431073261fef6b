"""Procedural human motion on the Human3.6M skeleton, for runs that have no data of their own."""

from posejax.data.synthetic.actions import ACTIONS
from posejax.data.synthetic.performances import (
    FPS,
    FRAMES,
    SUBJECTS,
    example_motion,
    perform,
    synthetic_splits,
)

__all__ = ["ACTIONS", "FPS", "FRAMES", "SUBJECTS", "example_motion", "perform", "synthetic_splits"]
