"""A trained generative model that takes and returns codes and whole motions."""

import dataclasses
import logging

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from posejax.data.demonstrations import HISTORY, Demonstrations, spread_indices
from posejax.data.representation import Representation
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.inference.behaviour import Noise
from posejax.inference.codecs import Codec
from posejax.inference.codecs.skeleton import skeleton_codec
from posejax.inference.conforming import conform
from posejax.inference.futures import MOST_FRAMES, frame_count
from posejax.inference.model import Model
from posejax.inference.provenance import Provenance
from posejax.methods.base import Prediction
from posejax.methods.cvae_gail.agent import Agent
from posejax.methods.cvae_gail.manifold import decode, embed, embed_demonstrations
from posejax.methods.cvae_gail.synthesis import Synthesis
from posejax.models.pose_vae import PoseVae
from posejax.registry import register
from posejax.seeds import random_key
from posejax.training.stage import Weights

logger = logging.getLogger(__name__)

_KEPT_STARTS = 512
_STYLE_SECONDS = 2.0  # The end of a clip whose style `predict` continues.


@register("synthesizer")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Synthesizer(Model):
    """The `Model` of cVAE-GAIL and its baselines.

    A *code* is a short vector that stands for a way of moving. `predict` keeps the style of a
    clip's last two seconds, unless `code` gives another. With no encoder, `seed` draws the code.

    Attributes:
        agent: the policy, the encoder and their environment.
        weights: their trained arrays, and the manifold's.
        manifold: the pose VAE, or None where the policy moves the features themselves.
        representation: the skeleton, rate and features; None for circles and traffic.
        starts: `[K, HISTORY, D]`, states from the demonstrations, to generate from.
        start_codes: `[K, Z]`, the code of the demonstration that each came from.
        provenance: the motion that it was trained on, if that was recorded.
    """

    task = "synthesis"

    agent: Agent
    weights: Weights
    manifold: PoseVae | None
    representation: Representation | None
    starts: np.ndarray
    start_codes: np.ndarray
    provenance: Provenance | None = None

    @classmethod
    def assemble(
        cls,
        agent: Agent,
        weights: Weights,
        demonstrations: Demonstrations,
        manifold: PoseVae | None = None,
        representation: Representation | None = None,
    ) -> "Synthesizer":
        """From the weights that training ended with, and the demonstrations in feature space."""
        kept = demonstrations.select(spread_indices(len(demonstrations.lengths), _KEPT_STARTS))
        kept = embed_demonstrations(manifold, weights, kept, agent.env.speed)
        # A clip's middle shows its style better than its start does.
        steps = kept.lengths // 2 if representation else 0 * kept.lengths
        starts = np.asarray(kept.pairs(np.arange(len(steps)), steps)[0])
        codes = np.asarray(agent.mean_codes(weights, kept))
        return cls(agent, weights, manifold, representation, starts, codes)

    def __repr__(self) -> str:
        data = self.representation
        moved = f"{len(data.skeleton)} joints, {data.fps:g} Hz" if data else "a point in the plane"
        return f"Synthesizer({moved}, codes of {self.agent.code_size})"

    @property
    def method(self) -> Synthesis:  # type: ignore[override]
        return Synthesis(self.agent, self.manifold)

    def codec(self, like: Motion, seconds: float, body: str = "") -> Codec:
        least = HISTORY + self.agent.window
        window = max(round(_STYLE_SECONDS * self._body.fps), least), 1
        return skeleton_codec(self._body, window, least, like, seconds, body)

    def rest_motion(self) -> Motion:
        return self._body.rest_motion()

    @property
    def kept_seconds(self) -> float:
        return 0.0

    @property
    def keeps_moving(self) -> bool:
        return True

    def probe(self, weights: Weights, key: Array, noise: Noise) -> dict[str, Array | None]:
        agent, vae, found = self.agent, self.manifold, {}
        size = agent.env.dimensions
        if vae is not None:
            found["embedding"] = embed(vae, weights, noise(self._body.width))
            found["pose"] = decode(vae, weights, noise(size))
        if "policy" in weights:  # The pose VAE is trained before there is one.
            states = 0.1 * noise(agent.window, HISTORY, size)
            found["action"] = agent.act(weights, states, noise(agent.code_size)).mean
            found["code"] = agent.encode(weights, states, noise(agent.window, size)).mean
        return found

    def encode(self, motion: Motion) -> np.ndarray:
        """The code `[Z]` of a clip: the mean over all of its sub-trajectories."""
        if self.agent.encoder is None:
            raise PosejaxError(
                "BC and GAIL have no encoder, so this model cannot read a clip. Give it a code, or "
                "train with --config.variant=full."
            )
        whole = conform(motion, self._body, MOST_FRAMES, HISTORY + self.agent.window)
        points = np.asarray(embed(self.manifold, self.weights, self._body.encode(whole)))
        clip = Demonstrations.from_paths([points], self.agent.env.speed)
        return np.asarray(self.agent.mean_codes(self.weights, clip)[0])

    def sample_code(self, seed: int = 0) -> np.ndarray:
        """A code `[Z]` from the standard normal prior."""
        return np.asarray(jax.random.normal(random_key(seed), (self.agent.code_size,)))

    def blend(self, first: ArrayLike, second: ArrayLike, share: float = 0.5) -> np.ndarray:
        """The code that lies `share` of the way from `first` to `second`."""
        if not 0 <= share <= 1:
            raise PosejaxError(f"A blend must lie between 0 and 1, not {share:g}.")
        return (1 - share) * self._checked(first) + share * self._checked(second)

    def generate(self, code: ArrayLike, seconds: float = 5.0) -> Motion:
        """Motion in the style of `code`, on the training skeleton and at its rate."""
        body, codes = self._body, self._checked(code)[None]
        points = self.trajectories(self.starts_for(codes), codes, frame_count(seconds, body.fps))[0]
        features, inside = self.features(points), np.sum(~self.outside(points))
        self._check(Prediction(centre=features, scores={"frames_inside": inside}))
        return body.continue_motion(body.rest_motion(), features, follow=False)

    def starts_for(self, codes: np.ndarray) -> np.ndarray:
        """For each of `codes` `[B, Z]`, a state of the demonstration with the nearest code."""
        distances = np.linalg.norm(codes[:, None] - self.start_codes, axis=-1)
        return self.starts[distances.argmin(axis=1)]

    def trajectories(
        self, starts: np.ndarray, codes: np.ndarray, steps: int, seed: int = 0
    ) -> np.ndarray:
        """The points `[B, steps, D]` that follow states `starts` under `codes` `[B, Z]`."""
        key = random_key(seed)
        return np.asarray(self.agent.generate(self.weights, key, starts, codes, steps))

    def features(self, points: np.ndarray) -> np.ndarray:
        """Points `[..., D]` of the environment as pose features, or as they are in the plane."""
        return np.asarray(decode(self.manifold, self.weights, points))

    def outside(self, points: np.ndarray) -> np.ndarray:
        """Whether each of `points` `[..., D]` is off the manifold, or past the plane's edge."""
        return np.asarray(self.agent.env.outside(jax.device_put(points)))

    @property
    def _body(self) -> Representation:
        if self.representation is None:
            raise PosejaxError(
                "This model moves a point in the plane, and has no body; its report.html shows the "
                "trajectories. Train with --config.env=motion to encode and generate motion."
            )
        return self.representation

    def _check(self, found: Prediction) -> None:
        features = found.futures[0] if found.centre is None else found.centre
        if not np.isfinite(features).all():
            raise PosejaxError("The motion diverges under this code. Choose one nearer to zero.")
        if found.scores and (inside := found.scores["frames_inside"]) < len(features):
            logger.warning(
                "The motion leaves the manifold after %.1f s, and holds its pose from there. "
                "Choose a code or a clip nearer to the training data.",
                (inside + 1) / self._body.fps,
            )

    def _checked(self, code: ArrayLike) -> np.ndarray:
        code, size = np.asarray(code, np.float32), self.agent.code_size
        if code.shape != (size,) or not np.isfinite(code).all():
            raise PosejaxError(
                f"A code of this model is {size} finite numbers, not {code.tolist()}."
            )
        return code
