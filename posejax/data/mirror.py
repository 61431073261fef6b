"""The mirror image of features: left and right swapped."""

import functools
import logging
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.data.representation import Representation
from posejax.skeletons.names import part_of
from posejax.skeletons.symmetry import mirror_joints

logger = logging.getLogger(__name__)

# How far the two sides may differ, as a share of the body's mean bone or offset.
_MAX_ASYMMETRY = {"angles": 0.1, "positions": 0.25}


class Mirror(NamedTuple):
    """Swaps left and right: `features[..., order] * gain + shift`, each `[C]`.

    Where positions are measured from one of the hips, the image is measured from the other. Then
    `order` and `gain` are `[2, C]`, and the two terms are summed.
    """

    order: np.ndarray
    gain: np.ndarray
    shift: np.ndarray

    def __call__(self, features: Array) -> Array:
        terms = features[..., self.order] * self.gain
        return (terms.sum(axis=-2) if self.order.ndim == 2 else terms) + self.shift

    def sometimes(self, windows: Array, key: Array, share: float) -> Array:
        """Mirrors a random `share` of the windows `[B, T, C]`."""
        chosen = jax.random.bernoulli(key, share, (len(windows), 1, 1))
        return jnp.where(chosen, self(windows), windows)


def find_mirror(representation: Representation, any_heading: bool = False) -> Mirror | None:
    """The mirror image of the features, or None unless the sides can be told and are alike.

    In the world's axes the image faces another way. So where a benchmark keeps the root's rotation
    there is one only with `any_heading`, for a model that takes the heading out itself.
    """
    found = _mirror_or_reason(representation, any_heading)
    return found if isinstance(found, Mirror) else None


@functools.lru_cache(maxsize=4)
def requested_mirror(representation: Representation, any_heading: bool) -> Mirror | None:
    """`find_mirror` for settings that ask for mirrored windows. If there is none, it warns once."""
    if isinstance(reason := _mirror_or_reason(representation, any_heading), str):
        logger.warning(
            "No training window is mirrored, because %s. Set method.augmentation.mirror=0 to "
            "train so without this warning.",
            reason,
        )
    return find_mirror(representation, any_heading)


@functools.lru_cache(maxsize=4)
def _mirror_or_reason(data: Representation, any_heading: bool) -> Mirror | str:
    if data.keep_root_rotation and not any_heading:
        return "this benchmark keeps each clip's own heading, which a mirror image does not"
    twins, names = mirror_joints(data.rest_motion()), data.skeleton.names
    if (twins == np.arange(len(twins))).all():
        return "neither the joints' names nor the skeleton's shape tell left from right"
    reflection = _reflection(data, twins, any_heading)
    if reflection is None:
        return "the skeleton's left and right are not mirror images of each other"

    joints, axes = np.divmod(data.channels, 3)
    order = data.sources[3 * twins[joints] + axes]
    is_origin = (twins[joints] == data.pelvis) & data.world_axes
    unmatched = set(joints[(order < 0) & ~is_origin])
    if data.world_axes:
        unmatched |= {j for j in joints if twins[j] == j and (x := part_of(names[j])) and x.side}
    if unmatched:
        return f"joint {names[min(unmatched)]!r} has no counterpart that moves as it does"

    # An axis of rotation is a pseudovector: it reflects with the opposite signs.
    sign = reflection[axes] * (-1 if data.features == "angles" else 1)
    mean, scale = data.mean, data.scale
    if is_origin.any():
        if data.root_channels:
            return "the root channels follow a joint on one side of the body"
        origin = data.sources[3 * twins[data.pelvis] + axes]
        order, sign = np.stack([order.clip(0), origin]), np.stack([sign * ~is_origin, -sign])
    if data.root_channels:
        # The root's step and its rotation, which are not normalised.
        order, sign = np.r_[order, len(order) + np.arange(6)], np.r_[sign, reflection, -reflection]
        mean, scale = np.r_[mean, np.zeros(6)], np.r_[scale, np.ones(6)]
    gain = sign * scale[order] / scale
    shift = (np.atleast_2d(sign * mean[order]).sum(axis=0) - mean) / scale
    return Mirror(order, gain.astype(np.float32), shift.astype(np.float32))


def _reflection(data: Representation, twins: np.ndarray, any_heading: bool) -> np.ndarray | None:
    """The signs `[3]` of the reflection that best keeps the mean pose, if the body is symmetric."""
    skeleton, reflections = data.skeleton, 1 - 2 * np.eye(3)
    below, limit = list(skeleton.subtree(data.pelvis)[1:]), _MAX_ASYMMETRY[data.features]
    shape = data.rest_translations if data.features == "angles" else data.centre
    image = shape[twins] - data.world_axes * shape[twins[data.pelvis]]
    errors = np.abs(image * reflections[:, None] - shape)[:, below].mean(axis=(1, 2))
    if not data.world_axes:
        is_symmetric = errors.min() <= limit * np.abs(shape[below]).mean()
        return reflections[errors.argmin()] if is_symmetric else None

    # Poses that face all ways have no symmetric mean, so any vertical plane will do.
    up = np.abs(skeleton.up_vector)
    axis = np.roll(up, 1).argmax() if any_heading else np.where(up, np.inf, errors).argmin()
    return reflections[axis]
