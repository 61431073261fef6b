"""Keeps the processes of a `jax.distributed` run in step. With one process, all of it is free.

Every process takes the same training steps. The first, the leader, alone validates and touches
the run folder, so the hosts need no shared disk.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from flax import serialization
from jax.experimental import multihost_utils

from posejax.errors import PosejaxError

Result = TypeVar("Result")


def is_leader() -> bool:
    return jax.process_index() == 0


def largest(*values: int) -> list[int]:
    """The largest of each value among the processes: one decision from clocks and signals."""
    if jax.process_count() == 1:
        return list(values)
    return multihost_utils.process_allgather(np.array(values, np.int32)).max(axis=0).tolist()


def from_leader(action: Callable[[], Result]) -> Result:
    """Runs `action` on the leader, and gives every process its result or its refusal.

    The result is made of dicts, lists, arrays, numbers, text and None.
    """
    if jax.process_count() == 1:
        return action()
    reply: dict[str, Any] = {}
    if is_leader():
        try:
            reply = {"result": action()}
        except (PosejaxError, OSError) as error:  # The others would wait for ever.
            reply = {"refusal": str(error)}
    message = np.frombuffer(serialization.msgpack_serialize(reply), np.uint8)
    (size,) = largest(len(message))
    sent = multihost_utils.broadcast_one_to_all(np.pad(message, (0, size - len(message))))
    if not is_leader():
        reply = serialization.msgpack_restore(np.asarray(sent, np.uint8).tobytes())
    if "refusal" in reply:
        raise PosejaxError(reply["refusal"])
    return reply["result"]


def require_same(text: str, what: str) -> None:
    """Refuses, on every process, unless all of them pass the same `text`."""
    if largest(from_leader(lambda: text) != text)[0]:
        raise PosejaxError(f"The hosts differ in {what}. Give each the same flags and files.")
