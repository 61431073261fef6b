"""The one training loop, with its checkpoints, devices and logs."""

from typing import TYPE_CHECKING

from posejax import lazy

if TYPE_CHECKING:
    from posejax.cores import use_cores
    from posejax.training.loop import Outcome, train
    from posejax.training.optimiser import Learner, Optimiser
    from posejax.training.sharding import mean_over_devices, shard_batch
    from posejax.training.stage import Stage
else:
    __getattr__, __dir__ = lazy.exports(__name__)

__all__ = [
    "Learner",
    "Optimiser",
    "Outcome",
    "Stage",
    "mean_over_devices",
    "shard_batch",
    "train",
    "use_cores",
]
