"""Finds the stretches of a body's motion that are free of gross errors of capture."""

import numpy as np
from scipy import ndimage

from posejax.geometry.motion import Motion
from posejax.skeletons.body import BODY, LIMBS
from posejax.skeletons.orientation import leg_length

__all__ = ["sound_stretches"]

# No joint accelerates more than this, in lengths of the leg a second squared: about 6 g in the
# trunk, and 25 g at the end of a limb that kicks or throws.
_MAX_ACCELERATION = np.full(len(BODY), 70.0)
_MAX_ACCELERATION[LIMBS[:, 1]], _MAX_ACCELERATION[LIMBS[:, 2]] = 200, 300
# A jump counts if it is also this long, in lengths of the leg, and far beyond the clip's jitter.
_MIN_JUMP, _JITTERS = 0.1, 8
_MARGIN_SECONDS = 0.05


def sound_stretches(motion: Motion) -> list[slice]:
    """The runs of frames in which a motion on `BODY` is finite, moves and does not jump."""
    positions = motion.positions()
    with np.errstate(invalid="ignore", divide="ignore"):
        positions = positions / leg_length(positions)
        jumps = np.linalg.norm(np.diff(positions, 2, axis=0), axis=-1)
    bad = ~np.isfinite(positions).all(axis=(1, 2))
    if (known := np.isfinite(jumps).all(axis=1)).any():
        jitter = _JITTERS * np.median(jumps[known], axis=0)
        limits = _MAX_ACCELERATION / motion.fps**2 + np.maximum(_MIN_JUMP, jitter)
        bad[1:-1] |= (jumps > limits).any(axis=1)
    bad = ndimage.maximum_filter1d(bad, 1 + 2 * round(_MARGIN_SECONDS * motion.fps))
    runs = (frames for (frames,) in ndimage.find_objects(ndimage.label(~bad)[0]))
    return [frames for frames in runs if np.ptp(positions[frames], axis=0).max() > 1e-6]
