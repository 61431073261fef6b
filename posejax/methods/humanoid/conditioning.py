"""What a forecast may be given besides its past: the person's own earlier motion, and a path."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.methods.humanoid.canonical import past_points
from posejax.methods.humanoid.memory import NOW, RECALLED_TIMES
from posejax.methods.multi_hypothesis.sampling import Canonical
from posejax.models.multi_hypothesis import PROPOSAL_TIMES, Conditioning
from posejax.skeletons.body import BODY, PELVIS

TRACK_TIMES = np.r_[0, PROPOSAL_TIMES]  # In seconds.


def with_memory(canonical: Canonical, recalled: Array) -> Canonical:
    """Adds what `recall` found, `[B, 16, 15, 3]`. A past with all zeros is given nothing."""
    given = jnp.abs(recalled).max(axis=(1, 2, 3)) > 0
    about_pelvis = canonical._replace(origin=recalled[:, NOW, PELVIS])
    points = about_pelvis.in_network(recalled).transpose(2, 1, 0, 3)
    # How well the match fits the present tells the network how far to trust it.
    misfit = points[: NOW + 1] - past_points(canonical.inputs, -RECALLED_TIMES[: NOW + 1])
    fit = [5 * misfit[:2], 30 * (misfit[-1:] - misfit[-2:-1]), 10 * misfit[-1:]]
    features = jnp.concatenate([*fit, 8 * jnp.diff(points[NOW::2], axis=0)])
    # The proposal starts from the present pose, and ends in the recalled one.
    proposal = points[NOW + 1 :] - points[NOW] + PROPOSAL_TIMES[:, None, None, None] * misfit[-1]
    found = Conditioning(features, jnp.ones_like(points[:1, 0]), proposal.transpose(2, 1, 0, 3))
    return with_given(canonical, "memory", found.where(given))


def with_path(canonical: Canonical, track: Array, given: Array | bool = True) -> Canonical:
    """Adds the pelvis's ground `track` `[B, 13, 3]` at `TRACK_TIMES`, where it is `given` `[B]`."""
    # Only the nearest parabola is shown: a real track's sway would give away the steps.
    fit = np.linalg.pinv(np.polynomial.legendre.legvander(2 * TRACK_TIMES - 1, 2))
    mean, slope, curvature = fit
    filters = np.stack([15 * (mean - slope + curvature), 4 * slope, 20 * curvature])
    points = canonical.in_network(track[:, :, None])[0] * np.array([1, 0, 1])[:, None, None]
    features = jnp.einsum("ft,atb->fab", filters, points, precision="highest")[:, :, None]
    features = jnp.broadcast_to(features, (*features.shape[:2], len(BODY), len(track)))
    found = Conditioning(features, jnp.ones_like(features[:1, 0]))
    return with_given(canonical, "path", found.where(jnp.asarray(given)))


def with_given(canonical: Canonical, name: str, conditioning: Conditioning) -> Canonical:
    given = {**(canonical.inputs.given or {}), name: conditioning}
    return canonical._replace(inputs=canonical.inputs._replace(given=given))
