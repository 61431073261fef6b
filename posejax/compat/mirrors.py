"""Checkpoints of a mixer from 0.3.0 or earlier, which found no mirror image in some skeletons."""

from typing import Any

import jax

_MIRROR = ("order", "gain", "shift")


def state_as_saved(state: Any, leaves: int) -> Any:
    """`state` without a mixer's mirror image, if it has more than the `leaves` that were saved."""

    def has_mirror(node: Any) -> bool:
        return isinstance(node, dict) and {"slots", *_MIRROR} <= node.keys()

    def without(node: Any) -> Any:
        return {k: v for k, v in node.items() if k not in _MIRROR} if has_mirror(node) else node

    has_more = len(jax.tree.leaves(state)) > leaves
    return jax.tree.map(without, state, is_leaf=has_mirror) if has_more else state
