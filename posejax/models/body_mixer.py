"""The mixer with a whole-body MLP. No recipe has one, since it adds nothing measurable."""

import dataclasses
import functools

import jax
from jax import Array

from posejax.models.dropout import dropout
from posejax.models.mixer import Dense, JointMixer, gated_block, rms_norm
from posejax.registry import Count, Fraction, Positive, register


@register("body_mixer")
class BodyMixer(JointMixer):
    """A `JointMixer` that adds to each joint a context vector from an MLP over the whole body.

    Attributes:
        body_width: the size of that MLP.
        body_blocks: its residual blocks.
        context: the size of each joint's context; 0 leaves it out.
        dropout: its rate.
    """

    _: dataclasses.KW_ONLY
    expansion: Positive = 2
    chain: bool = False
    filters: Count = 0
    tailored: bool = False
    body_width: Positive = 256
    body_blocks: Count = 2
    context: Count = 24
    dropout: Fraction = 0.1

    def _embed(self, features: list[Array], train: bool) -> Array:
        hidden = super()._embed(features, train)
        if not self.context:
            return hidden
        return hidden + Dense(self.width, use_bias=False)(self._context(features[0], train))

    def _context(self, features: Array, train: bool) -> Array:
        """Each joint's context `[context, joints, B]`, from the features `[F, 3, joints, B]`."""

        def drop(values: Array, rate: float) -> Array:
            return dropout(values, rate, self.make_rng("dropout")) if train and rate else values

        joints, batch = features.shape[2:]
        moving = features.transpose(2, 1, 0, 3).reshape(3 * joints, -1, batch)[
            self._constant("places")
        ]
        body = Dense(self.body_width)(drop(jax.lax.collapse(moving, 0, 2), self.dropout / 2))
        for _ in range(self.body_blocks):
            body = gated_block(body, self.body_width, functools.partial(drop, rate=self.dropout))
        context = Dense(joints * self.context)(drop(rms_norm(body), self.dropout))
        return context.reshape(joints, self.context, -1).swapaxes(0, 1)
