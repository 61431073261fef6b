"""Stages that begin with a trained model's weights, in place of random ones."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from posejax.errors import PosejaxError
from posejax.settings import flatten
from posejax.training.stage import Stage, State, Weights

logger = logging.getLogger(__name__)


class MismatchError(PosejaxError):
    """The stored weights do not fit the stages' networks."""


def warm_started(stages: Sequence[Stage], stored: Weights, generation: int) -> list[Stage]:
    """Each stage takes from `stored` the entries of the weights that no stage before it has.

    The first stage must find all of its own there. `generation` changes the batches, so that a run
    with the seed of the one that it goes on from does not repeat that one's.
    """
    started: list[Stage] = []
    inherited: Weights = {}
    for stage in stages:
        made, learned = _weights_of(stage, inherited)
        if not (started or learned):
            break
        new = [name for name in made if name not in inherited and (name in stored or not started)]
        own = {name: stored[name] for name in new if name in stored}
        _require_fit({name: made[name] for name in new}, own)
        started.append(_starting_from(stage, own, generation))
        inherited = made
    if not started:
        raise PosejaxError("This method learns no weights, so it takes no start. Leave it out.")
    if unused := sorted(stored.keys() - inherited.keys()):
        logger.warning("No stage trains the starting model's %s: dropped.", " or ".join(unused))
    if started[0].first_candidate == 1:  # Training that only does harm then changes nothing.
        started[0] = dataclasses.replace(started[0], first_candidate=0)
    return started


def _weights_of(stage: Stage, inherited: Weights) -> tuple[Weights, bool]:
    """The shapes of a stage's weights, and whether any of them is a part of its state."""
    shared: list[bool] = []

    def begin(key: Array, inherited: Weights) -> Weights:
        state = stage.init(key, inherited)
        weights, held = stage.weights(state), set(map(id, jax.tree.leaves(state)))
        shared.extend(id(leaf) in held for leaf in jax.tree.leaves(weights))
        return weights

    return jax.eval_shape(begin, jax.random.key(0), inherited), any(shared)


def _require_fit(wanted: Weights, stored: Weights) -> None:
    ours, theirs = (
        {name: jax.tree.map(jnp.shape, value) for name, value in flatten(weights, "").items()}
        for weights in (wanted, stored)
    )
    for name in ours | theirs:
        if (here := ours.get(name, "absent")) != (there := theirs.get(name, "absent")):
            raise MismatchError(f"the array {name} is {there} there and {here} here")


def _starting_from(stage: Stage, own: Weights, generation: int) -> Stage:
    def init(key: Array, inherited: Weights) -> State:
        # `weights` only picks arrays out of the state, which is how their places are found.
        state = stage.init(key, inherited)
        fresh = {name: stage.weights(state)[name] for name in own}
        pairs = zip(jax.tree.leaves(fresh), jax.tree.leaves(own), strict=True)
        replacements = {id(leaf): value for leaf, value in pairs}
        return jax.tree.map(lambda leaf: replacements.get(id(leaf), leaf), state)

    def step(state: State, data: Any, key: Array) -> Any:
        return stage.step(state, data, jax.random.fold_in(key, generation))

    return dataclasses.replace(stage, init=init, step=step)
