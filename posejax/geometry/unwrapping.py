"""Choosing among the exponential maps of one rotation, which differ by whole turns."""

import numpy as np


def nearest_expmap(expmaps: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The same rotations `[..., 3]`, plus the whole turns that bring them nearest `reference`."""
    angle = np.linalg.norm(expmaps, axis=-1, keepdims=True)
    # The identity has no axis of its own, so it borrows the reference's.
    direction = np.where(angle > 1e-9, expmaps, reference)
    axis = direction / np.maximum(np.linalg.norm(direction, axis=-1, keepdims=True), 1e-12)
    turns = np.round((np.sum(axis * reference, axis=-1, keepdims=True) - angle) / (2 * np.pi))
    return expmaps + 2 * np.pi * turns * axis


def unwrap(expmaps: np.ndarray) -> np.ndarray:
    """The same rotations `[T, J, 3]`, with whole turns added where an angle passes ±π.

    It takes no step per frame, which would cost more than the rest of reading a file.
    """
    steps = np.diff(expmaps, axis=0)
    jumps = np.einsum("tjk,tjk->tj", steps, steps) > np.pi**2
    crossing = jumps.any(axis=0)
    if not crossing.any():
        return expmaps
    tracks = expmaps[:, crossing]
    axes = _steady_axes(tracks)
    angles = np.sum(tracks * axes, axis=-1)
    turns = np.cumsum(np.round(np.diff(angles, axis=0) / (2 * np.pi)) * jumps[:, crossing], axis=0)
    continuous = expmaps.copy()
    continuous[1:, crossing] -= 2 * np.pi * turns[..., None] * axes[1:]
    return continuous


def _steady_axes(tracks: np.ndarray) -> np.ndarray:
    """Unit axes `[T, J, 3]`, each signed to point the way of the one before it."""
    angles = np.linalg.norm(tracks, axis=-1, keepdims=True)
    # The identity has no axis of its own, so it keeps the last one.
    frames = np.arange(len(tracks))[:, None, None]
    latest = np.maximum.accumulate(np.where(angles > 1e-9, frames, 0), axis=0)
    axes = np.take_along_axis(tracks / np.maximum(angles, 1e-9), latest, axis=0)
    reverses = np.sum(axes[1:] * axes[:-1], axis=-1, keepdims=True) < 0
    axes[1:] *= np.cumprod(np.where(reverses, -1, 1), axis=0)
    return axes
