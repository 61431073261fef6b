"""Motions at other times and rates."""

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.geometry.motion import RATE_TOLERANCE, Motion
from posejax.geometry.unwrapping import unwrap


def resample(motion: Motion, fps: float) -> Motion:
    """The motion at `fps`, from its first frame. A whole ratio of rates keeps frames exactly."""
    stride = frame_stride(motion.fps, fps)
    count = int((len(motion) - 1) / stride + 1e-9) + 1
    return interpolate(motion, np.arange(count) * stride, fps)


def frame_stride(source_fps: float, target_fps: float) -> float:
    """Source frames in one target frame, made whole where only rounding says otherwise."""
    ratio = source_fps / target_fps
    return float(round(ratio)) if abs(ratio - round(ratio)) < RATE_TOLERANCE * ratio else ratio


def interpolate(motion: Motion, frames: np.ndarray, fps: float) -> Motion:
    """The poses at fractional frame numbers `[N]`: slerp for rotations, lines for positions."""
    frames = np.clip(frames, 0, len(motion) - 1)
    before = np.floor(frames).astype(int)
    share = (frames - before)[:, None, None]
    if motion.has_gaps:
        start, end = (motion.positions()[at] for at in (before, np.ceil(frames).astype(int)))
        return Motion.from_positions(motion.skeleton, fps, start + share * (end - start))
    translations = motion.translations[before]
    rotations = None if motion.rotations is None else motion.rotations[before]
    if share.any():
        after = np.minimum(before + 1, len(motion) - 1)
        translations = translations + share * (motion.translations[after] - translations)
        if motion.rotations is not None:
            rotations = unwrap(slerp(motion.rotations[before], motion.rotations[after], share))
    return Motion(motion.skeleton, fps, translations, rotations)


def following(past: Motion, future: Motion) -> Motion:
    """`future`, with angles that go on from those of `past` without a jump of a whole turn."""
    if past.rotations is None or future.rotations is None:
        return future
    rotations = unwrap(np.concatenate([past.rotations[-1:], future.rotations]))[1:]
    return Motion(future.skeleton, future.fps, future.translations, rotations)


def slerp(start: np.ndarray, end: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Exponential maps `[..., 3]` a `share` `[..., 1]` of the shortest way from start to end."""
    start, end, share = np.broadcast_arrays(start, end, share)
    # Before SciPy 1.17, a Rotation has one batch axis.
    first, last = (Rotation.from_rotvec(x.reshape(-1, 3).astype(np.float64)) for x in (start, end))
    turn = Rotation.from_rotvec((first.inv() * last).as_rotvec() * share.reshape(-1, 3))
    return (first * turn).as_rotvec().reshape(start.shape)
