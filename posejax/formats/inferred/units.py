"""Parses units of length, and guesses one from the body's size where a writer needs it."""

import logging

import numpy as np

from posejax.geometry.body import find_pelvis, metres_per_unit
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import METRES_PER_UNIT

__all__ = ["assumed_unit", "length_unit"]

logger = logging.getLogger(__name__)

_SPELLINGS = {"millimeter": "mm", "centimeter": "cm", "meter": "m", "inch": "in", "inche": "in"}


def length_unit(word: str | None) -> float | None:
    """The metres in `mm`, `Meters` and the like, or None for any other word."""
    word = (word or "").strip().lower()
    spelled = _SPELLINGS.get(word.replace("metre", "meter").removesuffix("s"))
    return METRES_PER_UNIT.get(spelled or word)


def assumed_unit(motion: Motion, name: str) -> float:
    """The motion's unit in metres or, with a warning, the one that makes its body an adult's."""
    if motion.skeleton.metres_per_unit:
        return motion.skeleton.metres_per_unit
    if motion.has_gaps:  # Each bone's mean length, over the frames that show both its ends.
        lengths = np.ma.masked_invalid(np.linalg.norm(motion.translations, axis=-1))
        bones = lengths.mean(axis=0).filled(0)[None, :, None] * [1, 0, 0]
        motion = Motion(motion.skeleton, motion.fps, bones)
    guess = metres_per_unit(motion, find_pelvis([motion]))
    unit = next((metric for metric in (1.0, 0.01, 0.001) if 0.5 < guess / metric < 2), guess)
    logger.warning(
        "%s needs a unit, and the motion has none. Going by the body's size, one unit is taken "
        "as %.3g m. State it when reading: --unit, or unit= in Python.",
        *(name, unit),
    )
    return unit
