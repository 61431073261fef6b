"""The posejax side of each case: the stage that a `paper` preset trains, on random motion."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from experiments.cli.configs import load_config
from posejax import registry
from posejax.data.representation import Features, Representation
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from posejax.losses.rl import ppo_loss
from posejax.methods.base import TrainingData
from posejax.methods.cvae_gail.adversarial import AdversarialImitation
from posejax.methods.cvae_gail.environments.plane import SCENARIOS
from posejax.methods.wgail import d_step_loss
from posejax.training.precision import Precision
from posejax.training.program import Program
from posejax.training.stage import Stage


class Case(NamedTuple):
    """Something to time, and what PyTorch needs to do the same.

    Attributes:
        run: does it, and waits for the result.
        trace: gives its jaxpr, in which to count the matrix products.
        export: gives the first weights and a batch, with the losses on them under `expected`.
        steps: how many `run` takes, about as many as the training loop would in one dispatch.
    """

    run: Callable[[], object]
    trace: Callable[[], Any]
    export: Callable[[], dict[str, Any]]
    steps: int = 1


def random_problem(features: Features) -> TrainingData:
    """As wide as Human3.6M: 54 angles with the root's, or 66 coordinates with a mirror image."""
    pairs = 8 if features == "angles" else 11
    names = ["Hips", *(f"{side}{n}" for n in range(pairs) for side in ("Left", "Right"))]
    offsets = [[0, 0, 0], *([side, 1, 0] for _ in range(pairs) for side in (1, -1))]
    skeleton = Skeleton(tuple(names), (-1, 0, 0, *range(1, 2 * pairs - 1)), np.array(offsets))
    random = np.random.default_rng(0)
    walk = 0.02 * random.normal(size=(200, len(names), 3)).cumsum(axis=0)
    if features == "angles":
        motion = Motion.from_rotations(skeleton, 25.0, walk, walk[:, 0])
    else:
        rest = Motion.from_rotations(skeleton, 25.0, 0 * walk, 0 * walk[:, 0])
        motion = Motion.from_positions(skeleton, 25.0, rest.positions() + walk)
    representation = Representation.fit([motion], features, root_channels=features == "angles")
    track = representation.encode(motion)
    return TrainingData([track], representation, 50)


def method_of(spec: str) -> Any:
    return registry.build(load_config(spec, {}).method.to_dict())


def stage_case(
    stage: Stage, export: Callable[[Any], Any], precision: Precision, steps: int
) -> Case:
    """`steps` a dispatch of the training loop's own program. `export` gets the first state."""
    key = jax.random.key(0)
    program = Program(stage, key, precision)
    state, data = program.start({})

    def run() -> None:
        nonlocal state
        state = jax.block_until_ready(program.advance(state, data, 0, steps))[0]

    return Case(
        run,
        lambda: jax.make_jaxpr(stage.step)(state, data, key),
        lambda: jax.jit(export)(program.start({})[0]),
        steps,
    )


def cloning_case(spec: str, features: Features, precision: Precision) -> Case:
    method, problem = method_of(spec), random_problem(features)
    policy = method.policy
    if hasattr(policy, "dropout"):  # The two libraries would draw different masks.
        policy = policy.clone(dropout=0.0)

    def export(state: Any) -> dict[str, Any]:
        windows, params = batch_of(method, problem, method.cloning.batch), state.learner.params
        params = jax.tree.map(perturb, params)
        objective = method.cloning.objective(policy, problem)
        loss, _ = objective(params, state.others, windows, jax.random.key(0))
        return {"policy": {"params": params, **state.others}, "windows": windows, "expected": loss}

    return stage_case(method.stages(problem)[0], export, precision, steps=4)


def batch_of(method: Any, problem: TrainingData, batch: int) -> Array:
    return problem.sampler(*method.window)(problem.corpus(*method.window), jax.random.key(1), batch)


def perturb(weights: Array) -> Array:
    """Matrices that start near zero would let a wrong network give the right loss."""
    noise = jax.random.normal(jax.random.key(weights.size), weights.shape)
    tiny = (weights.ndim > 1) & (jnp.abs(weights).max() < 0.02)
    return weights + 0.02 * tiny * noise


def bc(precision: Precision) -> Case:
    return cloning_case("wgail:paper", "angles", precision)


def dct_gcn(precision: Precision) -> Case:
    return cloning_case("dct_gcn:paper", "positions", precision)


def simlpe(precision: Precision) -> Case:
    return cloning_case("simlpe:paper", "positions", precision)


def wgail(precision: Precision) -> Case:
    method, problem = method_of("wgail:paper"), random_problem("angles")
    settings, (history, horizon) = method.adversarial, method.window

    def export(state: Any) -> dict[str, Any]:
        windows, key = batch_of(method, problem, settings.batch), jax.random.key(2)
        past, real = jnp.split(windows, [history], axis=1)
        policy, critic = state.policy.weights(), state.critic.params
        alpha = jax.random.uniform(key, (method.actions, len(past)))
        fake = method.forecast(policy, past, horizon, key)[:, 0]
        bound = settings.critic.bind({"params": critic})
        penalty = settings.penalty_weight, settings.penalty_power
        expected = [
            d_step_loss(bound, past, real, fake, alpha, *penalty)[0],
            settings.policy_objective(method.policy, policy, critic, windows, "l1"),
        ]
        inputs = {"policy": policy, "critic": critic, "windows": windows, "alpha": alpha}
        return inputs | {"expected": jnp.stack(expected)}

    return stage_case(method.stages(problem)[1], export, precision, steps=1)


def cvae_gail(precision: Precision) -> Case:
    method, scenario = method_of("cvae_gail:paper"), SCENARIOS["circle"]
    data = scenario.demonstrate(jax.random.key(0), np.arange(3 * 1024) % 3)
    agent, cloning = method.agent(scenario.env), method.cloning
    algorithm = AdversarialImitation(agent, method.ppo, method.vail, cloning)

    def export(state: Any) -> dict[str, Any]:
        params, key = jax.tree.map(perturb, state.agent.params), jax.random.key(1)
        draws = cloning.draw(agent, data, key)
        pairs, codes = draws.pairs, draws.noise[::2, None]
        log_probs = agent.act(params, pairs[0], codes).log_prob(pairs[1])
        change, advantages = jax.random.normal(draws.displacing_key, (2, *log_probs.shape))
        old = log_probs + 0.2 * change
        expected = [
            cloning.loss_on(params, agent, data, draws)[0],
            ppo_loss(log_probs, old, advantages, method.ppo.clip),
            algorithm.reward(state, pairs[0], pairs[1], codes).mean(),
        ]
        return {
            "agent": params,
            "value": state.value.params,
            "discriminator": state.discriminator.params,
            "data": data._asdict(),
            "windows": draws.windows,
            "pairs": pairs,
            "noise": draws.noise,
            "old": old,
            "advantages": advantages,
            "expected": jnp.stack(expected),
        }

    return stage_case(algorithm.stage(lambda _: data), export, precision, steps=4)


def forecast(precision: Precision) -> Case:
    return forecast_case("mixer:quick")


def ensemble(precision: Precision) -> Case:
    return forecast_case("mixer:cpu")


def forecast_case(mixer: str) -> Case:
    """One second from `mixer`. PyTorch runs siMLPe, which is checked against our siMLPe."""
    problem, key = random_problem("positions"), jax.random.key(0)
    past = problem.tracks[0][None, :50]

    def ready(spec: str) -> tuple[Any, Callable[..., Array]]:
        method = method_of(spec)
        stage = method.stages(problem)[0]
        weights = stage.weights(jax.jit(stage.init)(key, {}))
        return weights, jax.jit(lambda weights, past: method.forecast(weights, past, 25, key)[:, 0])

    def export() -> dict[str, Any]:
        weights, predict = ready("simlpe:paper")
        weights = jax.tree.map(perturb, weights)
        return {"policy": weights, "past": past, "expected": predict(weights, past)}

    weights, predict = ready(mixer)
    return Case(
        lambda: np.asarray(predict(weights, past)),
        lambda: jax.make_jaxpr(predict)(weights, past),
        export,
    )
