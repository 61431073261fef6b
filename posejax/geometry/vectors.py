"""Rotations that point a bone somewhere, for NumPy arrays and JAX arrays under `jit` alike.

Only elementwise arithmetic is used: it fuses well, exports anywhere and keeps its precision on a
device whose matrix unit rounds.
"""

from typing import Any

import numpy as np

__all__ = ["aim", "cross", "dot", "outer", "turn", "unit"]

_NEXT, _PREVIOUS = np.array([1, 2, 0]), np.array([2, 0, 1])


def dot(first: Any, second: Any) -> Any:
    """`[..., 1]`, of vectors `[..., 3]`."""
    return (first * second).sum(axis=-1, keepdims=True)


def cross(first: Any, second: Any) -> Any:
    return first[..., _NEXT] * second[..., _PREVIOUS] - first[..., _PREVIOUS] * second[..., _NEXT]


def outer(first: Any, second: Any) -> Any:
    return first[..., :, None] * second[..., None, :]


def turn(matrices: Any, vectors: Any) -> Any:
    """Each of the matrices `[..., 3, 3]` times its vector `[..., 3]`."""
    return sum(matrices[..., k] * vectors[..., k : k + 1] for k in range(3))


def unit(vectors: Any) -> Any:
    """The vectors at length 1. Zero stays zero."""
    return vectors / vectors.__array_namespace__().sqrt(dot(vectors, vectors) + 1e-30)


def aim(before: Any, after: Any, hint: Any) -> Any:
    """The rotation `[..., 3, 3]` that takes one direction to another and is nearest to a hint.

    Args:
        before: unit vectors `[..., 3]`.
        after: where they are to point.
        hint: `[..., 3, 3]`, which settles the twist about the bone. It is a weighted sum of
            rotations to stay near, and of `outer(new, old)` for further vectors to carry along.
    """
    xp = after.__array_namespace__()
    first = _any_normal(before)
    second = cross(before, first)
    wanted = turn(hint, first) + cross(turn(hint, second), after)
    wanted = wanted - dot(wanted, after) * after
    # A bone that is turned right round leaves every twist as near as any other.
    turned = unit(xp.where(dot(wanted, wanted) > 1e-30, wanted, _any_normal(after)))
    return outer(after, before) + outer(turned, first) + outer(cross(after, turned), second)


def _any_normal(directions: Any) -> Any:
    xp = directions.__array_namespace__()
    x, y = np.eye(3, dtype=np.float32)[:2]
    other = xp.where(directions[..., :1] * directions[..., :1] < 0.5, x, y)
    return unit(other - dot(other, directions) * directions)
