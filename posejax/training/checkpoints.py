"""Orbax checkpoints of a run in progress."""

import dataclasses
import hashlib
import json
import logging
import shutil
import time
from pathlib import Path
from typing import Any, Protocol, Self

import jax
import numpy as np
import orbax.checkpoint as ocp

from posejax.compat.stages import rename_stages
from posejax.errors import PosejaxError
from posejax.training import hosts
from posejax.training.monitor import Curves
from posejax.training.stage import Weights

logger = logging.getLogger(__name__)

FORMAT_VERSION = 3  # Version 1 has no digest, and versions 1 and 2 have older stage names.

_ARRAY_FIELDS = ("state", "best", "inherited")
_LEADER_ALONE = ocp.options.MultiprocessingOptions(active_processes={0})


@dataclasses.dataclass
class Snapshot:
    """Everything needed to go on.

    Attributes:
        stage: the index of the stage under way, or the number of stages once all are done.
        step: the steps done in that stage.
        state: the leaves of its state; empty before its first step.
        best: its best weights so far.
        inherited: the weights that the stage before ended with.
        curves: what has been logged.
        records: see `Outcome.stages`.
        behaviour: a `Probe`'s record of the weights in `state`, or else of `inherited`.
    """

    stage: int = 0
    step: int = 0
    state: list[Any] = dataclasses.field(default_factory=list)
    best: Weights = dataclasses.field(default_factory=dict)
    inherited: Weights = dataclasses.field(default_factory=dict)
    curves: Curves = dataclasses.field(default_factory=dict)
    records: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    behaviour: dict[str, Any] = dataclasses.field(default_factory=dict)


class Probe(Protocol):
    """Records what some weights compute, and raises if later code makes them compute otherwise."""

    def record(self, weights: Weights) -> dict[str, Any]: ...

    def check(self, record: dict[str, Any], weights: Weights) -> None: ...


class Checkpoints:
    """The two newest snapshots under `workdir/checkpoints`. Without a workdir it keeps nothing."""

    def __init__(self, workdir: Path | None, probe: Probe | None = None) -> None:
        self._probe = probe
        self._folder = None if workdir is None else (workdir / "checkpoints").resolve()
        self._saved_at = time.monotonic()
        self._writes = workdir is not None and hosts.is_leader()

    def __enter__(self) -> Self:
        if self._folder and self._writes:
            self._folder.mkdir(parents=True, exist_ok=True)
            options = ocp.CheckpointManagerOptions(
                preservation_policy=ocp.checkpoint_managers.LatestN(2),
                enable_async_checkpointing=False,
                cleanup_tmp_directories=True,
                create=False,
                multiprocessing_options=_LEADER_ALONE,
            )
            handlers = {
                "progress": ocp.JsonCheckpointHandler(multiprocessing_options=_LEADER_ALONE),
                "arrays": ocp.PyTreeCheckpointHandler(multiprocessing_options=_LEADER_ALONE),
            }
            self._manager = ocp.CheckpointManager(
                self._folder, options=options, item_handlers=handlers
            )
        return self

    def __exit__(self, *error: object) -> None:
        if self._writes:
            self._manager.close()

    def age(self) -> float:
        """Seconds since the last save."""
        return time.monotonic() - self._saved_at

    def save(self, snapshot: Snapshot, weights: Weights | None = None) -> None:
        """`weights` are those in the snapshot's state, if it has one."""
        if self._folder is not None:
            hosts.from_leader(lambda: self._write(snapshot, weights or snapshot.inherited))
            self._saved_at = time.monotonic()

    def restore(self) -> Snapshot:
        """The newest snapshot that can be read, or a blank one in a new run."""
        if self._folder is None:
            return Snapshot()
        return Snapshot(**hosts.from_leader(lambda: vars(self.newest())))

    def check_code(self, snapshot: Snapshot, weights: Weights) -> None:
        """Refuses to go on if `weights`, as given to `save`, now compute something else."""
        if (probe := self._probe) is not None and snapshot.behaviour:
            hosts.from_leader(lambda: probe.check(snapshot.behaviour, jax.device_get(weights)))

    def _write(self, snapshot: Snapshot, weights: Weights) -> None:
        behaviour = self._probe.record(jax.device_get(weights)) if self._probe else {}
        progress = dict(vars(snapshot), format_version=FORMAT_VERSION, behaviour=behaviour)
        # Host arrays restore on any set of devices. The JSON keeps their places as indices.
        leaves, structure = jax.tree.flatten({name: progress[name] for name in _ARRAY_FIELDS})
        progress.update(jax.tree.unflatten(structure, range(len(leaves))))
        arrays = {str(index): np.asarray(leaf) for index, leaf in enumerate(leaves)}
        if any(np.isnan(array).any() for array in arrays.values()):
            raise PosejaxError(
                f"Training diverged: the weights hold NaN. The checkpoints in {self._folder} are "
                "intact. Try a lower learning rate, in a new --workdir."
            )
        items = ocp.args.Composite(
            progress=ocp.args.JsonSave({**progress, "digest": _digest(progress, arrays)}),
            arrays=ocp.args.PyTreeSave({**arrays, "count": np.asarray(len(arrays))}),
        )
        try:
            self._manager.save((self._manager.latest_step() or 0) + 1, args=items)
        except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError.
            raise PosejaxError(
                f"Cannot write a checkpoint to {self._folder}: {_first_line(error)}. The last one "
                "is intact. Free some space, and run the same command to resume."
            ) from error

    def newest(self) -> Snapshot:
        """As `restore`, on the leader alone. Damaged checkpoints newer than it are deleted."""
        folder = self._folder
        assert folder is not None
        numbers = sorted(self._manager.all_steps(), reverse=True)
        for damaged, number in enumerate(numbers):
            try:
                snapshot = self._read(number)
            except PosejaxError:
                raise
            except Exception as error:  # Orbax has no one error type for a damaged checkpoint.
                where = folder / str(number)
                logger.warning("The checkpoint %s is damaged: %s", where, _first_line(error))
                continue
            if damaged:
                logger.warning("Falling back to the checkpoint before it.")
                for newer in numbers[:damaged]:
                    shutil.rmtree(folder / str(newer))
                self._manager.reload()
            return snapshot
        if numbers:
            raise PosejaxError(
                f"No checkpoint in {folder} can be read. Restore that folder from a copy, "
                "or delete it to train from the start."
            )
        return Snapshot()

    def _read(self, number: int) -> Snapshot:
        items = ocp.args.Composite(progress=ocp.args.JsonRestore())
        progress = self._manager.restore(number, args=items)["progress"]
        if (version := progress["format_version"]) > FORMAT_VERSION:
            raise PosejaxError(
                f"The checkpoints in {self._folder} have format version {version}, and this "
                f"posejax reads up to version {FORMAT_VERSION}. Upgrade posejax to resume them."
            )
        items = ocp.args.Composite(arrays=ocp.args.PyTreeRestore())
        arrays = self._manager.restore(number, args=items)["arrays"]
        arrays.pop("count")
        if version > 1 and progress.pop("digest") != _digest(progress, arrays):
            raise ValueError("its content does not match its digest")
        del progress["format_version"]
        for name in _ARRAY_FIELDS:
            progress[name] = jax.tree.map(lambda index: arrays[str(index)], progress[name])
        return Snapshot(**(rename_stages(progress) if version < 3 else progress))


def _digest(progress: dict[str, Any], arrays: dict[str, np.ndarray]) -> str:
    """Orbax reads most damage to an array's bytes without noticing it."""
    digest = hashlib.sha256(json.dumps(progress, sort_keys=True).encode())
    for name in sorted(arrays):
        digest.update(np.asarray(arrays[name]).tobytes())
    return digest.hexdigest()


def _first_line(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0][:200]
