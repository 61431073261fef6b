"""Heading: rotation about the vertical, for NumPy arrays and JAX arrays under `jit` alike.

`up` `[3]` is a unit vector throughout.
"""

from typing import Any

import numpy as np

from posejax.geometry.vectors import cross, dot, outer, unit

_EYE = np.eye(3, dtype=np.float32)


def align_heading(vectors: Any, reference: Any, up: Any) -> Any:
    """The rotation `[..., 3, 3]` about `up` that takes `vectors` nearest to `reference`.

    Both are `[..., N, 3]`. It is the identity where they have no horizontal part.
    """
    cosine = (dot(vectors, reference) - dot(vectors, up) * dot(reference, up)).sum(axis=-2) + 1e-9
    sine = dot(cross(vectors, reference), up).sum(axis=-2)
    cosine, sine = (x[..., None] / (cosine**2 + sine**2)[..., None] ** 0.5 for x in (cosine, sine))
    return outer(up, up) + cosine * (_EYE - outer(up, up)) + sine * cross(_EYE, up)


def canonical_axes(weights: Any, up: Any, poses: Any) -> Any:
    """The rotations `[B, 3, 3]` about `up` that give all `poses` `[B, J, 3]` one heading.

    `weights` `[J]` sum the joints into a vector across the body, which is turned onto a fixed
    horizontal axis. Weights of zero leave the poses as they are.
    """
    across = (weights[:, None] * poses).sum(axis=-2, keepdims=True)
    return align_heading(across, up[np.array([[2, 0, 1]])], up)


def fit_heading_weights(poses: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Weights `[J]` for `canonical_axes`, from poses `[N, J, 3]` of any heading.

    They pick the two joints whose horizontal distance is the steadiest, as the hips' is.
    """
    level = poses - dot(poses, up) * up
    apart = np.linalg.norm(level[:, :, None] - level[:, None], axis=-1)
    steadiness = apart.mean(axis=0) / (apart.std(axis=0) + 0.01 * apart.mean() + 1e-12)
    first, second = np.unravel_index(steadiness.argmax(), steadiness.shape)
    joints = np.eye(len(steadiness))
    return (joints[first] - joints[second]) / (apart[:, first, second].mean() + 1e-12)


def heading_of(rotations: Any, up: np.ndarray) -> Any:
    """The twist about `up` of quaternions `[..., 4]`: `align_heading` for a known rotation."""
    axis, real = np.append(up, 0), np.array([0.0, 0, 0, 1])
    return unit(dot(rotations, axis) * axis + (rotations[..., 3:] + 1e-12) * real)
