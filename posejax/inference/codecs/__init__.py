"""Codecs: from a user's skeleton, unit, axes and rate to a method's features, and back."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array

from posejax.geometry.motion import Motion
from posejax.methods.base import Inputs
from posejax.skeletons import JointMap

__all__ = ["Codec", "Poses"]

Frame = Any  # What `encode` takes out of a past, such as its place and heading, for `decode`.


class Poses(NamedTuple):
    """A future in the user's world.

    Attributes:
        positions: `[T, J, 3]`.
        rotations: what else its codec knows, from which `Codec.motion` makes a `Motion`.
    """

    positions: Any
    rotations: Any = None


class Codec(Protocol):
    """For one person, on one skeleton at one rate, and for one length of forecast.

    `encode`, `decode` and `decode_radii` are pure, and take NumPy's arrays or JAX's.
    """

    @property
    def frames(self) -> int:
        """The user's frames that it returns."""

    @property
    def history(self) -> int:
        """Those that the network reads."""

    @property
    def memory(self) -> int:
        """Those that it can use on the host; no fewer."""

    @property
    def joint_map(self) -> JointMap | None:
        """Where a person's body is in the user's skeleton, if there is one."""

    @property
    def traceable(self) -> bool:
        """Whether it can run under `jit`."""

    def read(self, clip: Motion) -> Inputs:
        """The end of a clip. It refuses one that is too short."""

    def read_positions(self, positions: np.ndarray, observed: int, person: Motion) -> Inputs:
        """Positions `[memory, J, 3]`, the last `observed` of them real, of the clip's `person`."""

    def encode(self, inputs: Inputs, key: Array) -> tuple[Inputs, Frame]:
        """The method's inputs, with no batch axis."""

    def decode(self, features: Any, frame: Frame) -> Poses:
        """One of the method's futures."""

    def decode_radii(self, radii: Any, frame: Frame) -> Any:
        """`[T, J]` for the user's frames and joints, from the method's."""

    def motion(self, clip: Motion, poses: Poses) -> Motion:
        """The frames that follow `clip`, with rotations if it has them."""
