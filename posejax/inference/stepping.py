"""A model's forecast for one person, as the compiled function of windows that a stream calls."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from posejax.geometry.motion import Motion
from posejax.inference.codecs import Codec
from posejax.inference.codecs.body import BodyCodec
from posejax.methods.base import Inputs, Prediction

# One person's products are too small to gain from threads, or from a library that packs weights.
_SMALL_PRODUCTS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
}


def for_windows(
    codec: Codec, forecast: Callable[[Inputs, Array], Prediction]
) -> Callable[..., Prediction]:
    """A `live.OnHost`. Its `Prediction` has world positions, and the first level's radii."""

    def one_person(inputs: Inputs) -> tuple[Any, ...]:
        found = forecast(inputs, jax.random.key(0))
        return found.centre.positions, found.radii and found.radii[0]

    compiled = jax.jit(jax.vmap(one_person))
    # A body's codec reads positions as they are, so its batch needs no packing.
    of_bodies = jax.jit(
        jax.vmap(lambda past, recalled: one_person(Inputs(past, recalled=recalled))),
        compiler_options=_compiler_options(),
    )

    def on_host(
        windows: np.ndarray, counts: np.ndarray, people: Sequence[Motion], recalled: Any = None
    ) -> Prediction:
        # Near the origin, float32 is finest. A rig's root may stay behind, hence the median.
        middle = np.sort(windows[:, -1:], axis=2)[:, :, windows.shape[2] // 2, None]
        if isinstance(codec, BodyCodec):
            found = of_bodies((windows - middle).astype(np.float32), recalled)
        else:
            each = list(map(codec.read_positions, windows - middle, counts, people))
            if recalled is not None:
                each = [x.replace(recalled=r) for x, r in zip(each, recalled, strict=True)]
            if not codec.traceable or each[0].memory:
                found = jax.tree.map(_stacked, *map(one_person, each))
            else:
                found = compiled(jax.tree.map(_stacked, *each))
        centre, radii = (x if x is None else np.asarray(x) for x in found)
        return Prediction(centre=centre + middle, radii=radii)

    return on_host


@functools.cache
def _compiler_options() -> dict[str, Any] | None:
    """None where this version of XLA does not know them."""
    try:
        jax.jit(lambda x: x).lower(0.0).compile(compiler_options=_SMALL_PRODUCTS)
    except (RuntimeError, ValueError):
        return None
    return _SMALL_PRODUCTS


def _stacked(*parts: Any) -> np.ndarray:
    return np.array(parts)
