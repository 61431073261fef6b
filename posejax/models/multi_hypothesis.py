"""A multi-hypothesis network: it encodes a past once, and decodes a central future and K others.

The batch is the last axis throughout, as in the mixer. Paths are `[J, 3, T, K, B]`: joints, axes,
times, hypotheses and pasts. Time runs from 0 at the last observed frame to 1 at the horizon, and a
path can be read at any times, so the network belongs to no frame rate.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax.compat.names import old_fields, old_keywords
from posejax.models.mixer import Dense, gated_block, rms_norm
from posejax.models.products import matmul, over_first
from posejax.registry import Count, Positive, register

__all__ = ["Conditioning", "Encoding", "KinematicTree", "MultiHypothesisNetwork", "NetworkInputs"]

_ZEROS = nn.initializers.zeros
_OUTPUT_GAIN = 0.2
_DIVERGENCE_TIME = 0.06  # The time by which a hypothesis has half of its residual.
_SPREAD_TERMS = 4
PROPOSAL_TIMES = np.arange(1, 13) / 12
GOAL = "goal"  # Given this, the centre is an in-between's, from output layers of its own.
_OLD_KEYWORDS = old_keywords(situation="inputs", reading="encoding")


class Conditioning(NamedTuple):
    """Something that is known besides the past, such as a goal. All zeros are as good as none.

    Attributes:
        features: `[F, 3, J, B]`, vectors at about unit scale.
        flags: `[N, J, B]`, scalars. The first is 1 where it is given.
        proposal: `[J, 3, 12, B]`, a guess at each joint's displacement at `PROPOSAL_TIMES`. The
            network chooses, for each joint and time, how far to move its centre towards it.
    """

    features: Array
    flags: Array
    proposal: Any = None

    def where(self, given: Array) -> "Conditioning":
        """With zeros for the pasts `[B]` for which it is not `given`."""
        return jax.tree.map(lambda part: part * given, self)


@old_fields(cues="features", facts="conditions")
class NetworkInputs(NamedTuple):
    """B pasts, in the network's axes and unit.

    Attributes:
        features: `[F, 3, J, B]`, linear filters of each joint's past. The first two are its last
            position and its last velocity.
        conditions: `[N, B]`, anything else, such as the frame rate, at about unit scale.
        lengths: `[J, B]`, of the bone that leads to each joint.
        given: what else is known, by name, for a `conditioned` network.
    """

    features: Array
    conditions: Array
    lengths: Array
    given: Mapping[str, Conditioning] | None = None

    @property
    def last(self) -> Array:
        """The last pose `[J, 3, B]`."""
        return self.features[0].swapaxes(0, 1)


class KinematicTree(NamedTuple):
    """The bones between J joints, as matrices.

    Attributes:
        differences: `[J, J]`, which subtracts each joint's parent from it.
        sums: its inverse.
        pivots: `[J, 3]`, the fixed point that a joint with no parent hangs from; zero for others.
        slack: `[J]`, the share by which each bone may change its length.
    """

    differences: Any
    sums: Any
    pivots: Any
    slack: Any

    @classmethod
    def of(cls, parents: np.ndarray, pivots: np.ndarray, slack: np.ndarray) -> "KinematicTree":
        differences = np.eye(len(parents)) - (parents[:, None] == np.arange(len(parents)))
        parts = differences, np.linalg.inv(differences).round(), pivots, slack
        return cls(*(np.asarray(part, np.float32) for part in parts))

    def bones(self, points: Array) -> Array:
        """From and to `[J, 3, ...]`."""
        pivots = jnp.expand_dims(self.pivots, range(2, points.ndim))
        return over_first(self.differences, points, exact=True) - pivots

    def joined(self, bones: Array, lengths: Array) -> Array:
        """Paths from `bones` `[J, 3, T, K, B]`, which keep their directions and get `lengths`."""
        chex.assert_shape(bones, (len(self.sums), 3, None, None, lengths.shape[-1]))
        lengths, slack = lengths[:, None, None], self.slack[:, None, None, None]
        found = magnitude(bones)
        gain = jnp.minimum(jnp.maximum(found, (1 - slack) * lengths), (1 + slack) * lengths) / found
        pivots = self.pivots[:, :, None, None, None]
        return over_first(self.sums, bones * gain[:, None] + pivots, exact=True)


@old_fields(stem="latent")
class Encoding(NamedTuple):
    """The encoder's output for B pasts.

    Attributes:
        centre: `[J, 3, L, B]`, the coefficients of the central future.
        latent: `[2·branch_width, B]`, to which the decoder adds each hypothesis's code.
        logits: `[K, B]`, for which hypothesis will be the nearest to the truth.
        spread: `[J, 4, B]`, the coefficients of the logarithm of the centre's usual error.
    """

    centre: Array
    latent: Array
    logits: Array
    spread: Array


def magnitude(vectors: Array) -> Array:
    """The lengths `[J, ...]` of `[J, 3, ...]`, with a finite gradient at zero."""
    return jnp.sqrt(vectors[:, 0] ** 2 + vectors[:, 1] ** 2 + vectors[:, 2] ** 2 + 1e-12)


def _warped(times: np.ndarray) -> np.ndarray:
    """Time as the bases see it. It runs faster at first, so they resolve early motion finely.

    It stops short of 1, where every wave is at rest.
    """
    return 0.68 * times + 0.22 * (1 - np.exp(-times / 0.1))


def wave_basis(times: np.ndarray, count: int) -> np.ndarray:
    """`[T, count]`: paths that start at zero, and whose velocities are cosines."""
    rates = np.pi * (np.arange(count) + 0.5)
    return (np.sin(_warped(times)[:, None] * rates) / rates).astype(np.float32)


@register("branching_network")
class MultiHypothesisNetwork(nn.Module):
    """An encoder of joint-wise blocks and a whole-body MLP, and a decoder for each hypothesis.

    Attributes:
        branches: K, the hypotheses, each with a learned code.
        joint_width: the features of each joint.
        joint_blocks: before the whole body's. One more follows them.
        body_width: the features of the whole body.
        body_blocks: its gated blocks.
        branch_width: the decoder's features for each hypothesis.
        branch_blocks: its gated layers, after the first.
        coefficients: the size of the basis of paths.
        filters: how many linear filters of its input features a joint may add to the central path.
        denoises: whether paths may start off the last observed pose, as they must if it is noisy.
        conditioned: whether it reads `NetworkInputs.given`, with input layers for each name.
    """

    branches: Positive = 50
    joint_width: Positive = 32
    joint_blocks: Count = 1
    body_width: Positive = 256
    body_blocks: Count = 2
    branch_width: Positive = 128
    branch_blocks: Count = 1
    coefficients: Positive = 14
    filters: Positive = 8
    denoises: bool = False
    conditioned: bool = dataclasses.field(default=False, kw_only=True)

    @_OLD_KEYWORDS
    def initialise(self, inputs: NetworkInputs, constants: dict[str, Any]) -> None:
        """`constants` are the fields of a `KinematicTree`, and those of `typical_sizes`."""
        for name, value in constants.items():
            self.put_variable("constants", name, jnp.asarray(value))
        encoding = self(inputs)
        self.paths(inputs, encoding, self.codes()[..., None], np.ones(1))

    def setup(self) -> None:
        terms = self.coefficients + self.denoises
        self.reader = _Encoder(_Sizes(terms, *(getattr(self, name) for name in _Sizes._fields[1:])))
        self.decoder = _Decoder(self.branch_blocks, self.coefficients)
        shape = (2 * self.branch_width, self.branches)
        self.anchors = self.param("anchors", nn.initializers.normal(1.0), shape)

    @_OLD_KEYWORDS
    def __call__(self, inputs: NetworkInputs) -> Encoding:
        differences, sizes = self._constant("differences"), self._constant("sizes")
        joints, batch = inputs.lengths.shape
        chex.assert_shape(inputs.features, (len(sizes) // 2, 3, joints, batch))
        chex.assert_shape(inputs.conditions, (None, batch))
        given = {
            name: each._replace(features=with_bones(each.features, differences))
            for name, each in ((inputs.given or {}) if self.conditioned else {}).items()
        }
        features = with_bones(inputs.features, differences)
        return self.reader(features, sizes, inputs.conditions, given, self._constant("reach"))

    def codes(self) -> Array:
        """`[2·branch_width, K]`."""
        return jnp.asarray(self.anchors)

    @_OLD_KEYWORDS
    def centre(self, inputs: NetworkInputs, encoding: Encoding, times: np.ndarray) -> Array:
        """The future `[J, 3, T, 1, B]` with the least expected error."""
        return self._tree().joined(self._bones(inputs, encoding, times), inputs.lengths)

    @_OLD_KEYWORDS
    def paths(
        self, inputs: NetworkInputs, encoding: Encoding, codes: Array, times: np.ndarray
    ) -> Array:
        """`[J, 3, T, K, B]`, for `codes` `[2·branch_width, K, B or 1]`."""
        chex.assert_shape(codes, (2 * self.branch_width, None, {1, encoding.latent.shape[1]}))
        basis = wave_basis(times, self.coefficients) * (times / (times + _DIVERGENCE_TIME))[:, None]
        to_bones = self._constant("differences") * self._constant("reach")
        residuals = self.decoder(encoding.latent[:, None] + codes, basis, to_bones)
        bones = self._bones(inputs, encoding, times) + residuals
        return self._tree().joined(bones, inputs.lengths)

    @_OLD_KEYWORDS
    def log_spread(self, encoding: Encoding, times: np.ndarray) -> Array:
        """`[J, T, B]`, the logarithm of the median distance from the centre to the truth."""
        basis = np.cos(np.pi * _warped(times)[:, None] * np.arange(_SPREAD_TERMS))
        usual = jnp.log(self._constant("reach")[:, None] * (times + 0.01) / 2)
        return jnp.einsum("tl,jlb->jtb", basis, encoding.spread) + usual[..., None]

    def _bones(self, inputs: NetworkInputs, encoding: Encoding, times: np.ndarray) -> Array:
        """The centre's `[J, 3, T, 1, B]`, before they are given their lengths."""
        basis = wave_basis(times, self.coefficients)
        if self.denoises:
            basis = np.pad(basis, ((0, 0), (0, 1)), constant_values=0.05)
        to_bones = self._constant("differences") * self._constant("reach")
        amounts = over_first(to_bones, encoding.centre, exact=True)
        moves = jnp.einsum("tl,jalb->jatb", basis, amounts, precision="highest")
        last = self._tree().bones(inputs.last)
        return (last[:, :, None] + moves)[:, :, :, None]

    def _tree(self) -> KinematicTree:
        return KinematicTree(*map(self._constant, KinematicTree._fields))

    def _constant(self, name: str) -> Array:
        return self.get_variable("constants", name)


def with_bones(features: Any, differences: Any) -> Array:
    """`[2F, 3, J, B]`: the features of each joint, and then those of its bone."""
    return jnp.concatenate([features, jnp.matmul(differences, features, precision="highest")])


class _Sizes(NamedTuple):
    terms: int
    coefficients: int
    branches: int
    joint_width: int
    joint_blocks: int
    body_width: int
    body_blocks: int
    branch_width: int
    filters: int


class _Encoder(nn.Module):
    sizes: _Sizes

    @nn.compact
    def __call__(
        self,
        features: Array,
        typical: Array,
        conditions: Array,
        given: Mapping[str, Conditioning],
        reach: Array,
    ) -> Encoding:
        sizes, (_, _, joints, batch) = self.sizes, features.shape
        # One scale for all three axes, so that a filtered vector keeps its direction.
        vectors = features / typical[:, None, :, None]
        # The size of each feature over the whole body tells fast from slow, and clean from noisy.
        levels = jnp.abs(vectors).mean(axis=(1, 2), keepdims=True) + 0.02
        own = vectors * jax.lax.rsqrt(levels + jnp.abs(vectors) / 2)
        own = own.reshape(-1, joints, batch)
        # Normalised copies join the features, or noisy pasts would set the scale for all.
        vectors = jnp.concatenate([vectors, vectors / (levels + 0.1) / 2])
        levels = jnp.log(levels[:, 0, 0]) / 2
        shared = Dense(sizes.joint_width, name="facts")(jnp.concatenate([levels, conditions]))
        hidden = Dense(sizes.joint_width, name="input")(own) + shared[:, None]
        hidden += self.param("identity", nn.initializers.normal(0.3), (*hidden.shape[:2], 1))
        for name, each in given.items():
            hidden += _embed(each, sizes.joint_width, name)
        for block in range(sizes.joint_blocks):
            shape = (sizes.joint_width, joints, joints)
            links = self.param(f"links_{block}", nn.initializers.normal(0.05), shape)
            hidden = gated_block(hidden + matmul(links, hidden), sizes.joint_width)

        body = Dense(sizes.body_width, name="gather")(hidden.reshape(-1, batch))
        for _ in range(sizes.body_blocks):
            body = gated_block(body, sizes.body_width)
        body = rms_norm(body)
        context = Dense(sizes.joint_width * joints, name="scatter")(body)
        hidden = gated_block(hidden + context.reshape(hidden.shape), sizes.joint_width)

        def head(features: int, values: Array, name: str) -> Array:
            return Dense(features, kernel_init=_ZEROS, name=name)(values)

        def filtered(free: Array | float, vectors: Array, prefix: str) -> Array:
            """`free` plus linear filters of `vectors`, some with gains that the network chooses."""
            found = Dense(sizes.filters, use_bias=False, name=f"{prefix}filters")(vectors)
            found *= head(sizes.filters, rms_norm(hidden), f"{prefix}gains")[:, None]
            free += Dense(sizes.terms, use_bias=False, name=f"{prefix}paths")(found)
            skip = Dense(sizes.terms, use_bias=False, kernel_init=_ZEROS, name=f"{prefix}skip")
            return skip(vectors) + _OUTPUT_GAIN * free

        task = "inbetween_" if GOAL in given else ""
        free = head(3 * sizes.terms, hidden, f"{task}output").reshape(-1, 3, joints, batch)
        centre = filtered(free, vectors, task)
        for name, each in given.items():
            centre += filtered(0.0, each.features, f"{name}_")
            if each.proposal is not None:
                trust = head(len(PROPOSAL_TIMES), rms_norm(hidden), f"{name}_trust")
                trust = each.flags[0] * jax.nn.sigmoid(trust - 2)
                proposal = each.proposal.transpose(2, 1, 0, 3) / reach[:, None]
                centre = _towards(centre, proposal, trust[:, None], sizes.coefficients)
        return Encoding(
            centre=centre.transpose(2, 1, 0, 3),
            latent=Dense(2 * sizes.branch_width, name="stem")(body),
            logits=head(sizes.branches, body, "logits"),
            spread=head(_SPREAD_TERMS, rms_norm(hidden), "spread").swapaxes(0, 1),
        )


def _embed(given: Conditioning, width: int, name: str) -> Array:
    """`[width, J, B]`, from layers that join the calling module. They have no bias."""
    vectors, (_, joints, batch) = given.features, given.flags.shape
    levels = jnp.abs(vectors).mean(axis=(1, 2), keepdims=True)
    own = vectors * jax.lax.rsqrt(0.02 + levels + jnp.abs(vectors) / 2)
    own = jnp.concatenate([own.reshape(-1, joints, batch), 2 * given.flags])
    shared = Dense(width, use_bias=False, name=f"{name}_levels")(jnp.log1p(10 * levels[:, 0, 0]))
    return (Dense(width, use_bias=False, name=f"{name}_input")(own) + shared[:, None] / 2) / 2


def _towards(centre: Array, proposal: Array, share: Array, count: int) -> Array:
    """Coefficients `[L, ...]`, whose path is moved by a `share` towards `proposal` `[12, ...]`."""
    # The first moments are held, since the past foretells them better than any proposal.
    held = np.array([0.02, 0.04])
    basis = wave_basis(np.r_[held, PROPOSAL_TIMES], count).astype(np.float64)
    fit = np.linalg.solve(basis.T @ basis + 1e-4 * np.eye(count), basis[len(held) :].T)
    rest = len(centre) - count
    basis, fit = np.pad(basis[len(held) :], ((0, 0), (0, rest))), np.pad(fit, ((0, rest), (0, 0)))
    change = share * (proposal - over_first(jnp.asarray(basis), centre, exact=True))
    return centre + over_first(jnp.asarray(fit), change, exact=True)


class _Decoder(nn.Module):
    """It runs for every hypothesis of every past, and so takes most of the time."""

    blocks: int
    coefficients: int

    @nn.compact
    def __call__(self, latents: Array, basis: np.ndarray, to_bones: Array) -> Array:
        """Each hypothesis's bones less the centre's, from `latents` `[2·width, K, B]`."""
        # The product of past and code makes a first layer that needs no matrix product.
        gate, value = jnp.split(latents, 2)
        hidden = jax.nn.relu(gate) * value
        width, joints = len(hidden), len(to_bones)
        for block in range(self.blocks):
            layer = self.param(f"layer_{block}", nn.initializers.normal(width**-0.5), (width,) * 2)
            hidden += jax.nn.relu(over_first(layer, hidden) + gate / 2) * value
        shape = (joints, 3, self.coefficients, width)
        kernel = self.param("kernel", nn.initializers.normal(0.2 / width**0.5), shape)
        kernel = over_first(_OUTPUT_GAIN * to_bones, kernel, exact=True)
        if few_times := len(basis) < 2 * self.coefficients:
            kernel = jnp.einsum("tl,jalw->jatw", basis, kernel, precision="highest")
        found = over_first(kernel.reshape(-1, width), hidden)
        found = found.reshape(joints, 3, -1, *hidden.shape[1:])
        return found if few_times else jnp.einsum("tl,jalkb->jatkb", basis, found)
