"""What `posejax.methods` held in 0.3.0, and holds no more."""

from typing import Any

from posejax.compat.names import warn

_LOSSES = {
    "adversarial": """bottleneck_loss discriminator_loss dual_update gradient_penalty
        wasserstein_loss weight_norm""",
    "reconstruction": """bone_loss contrastive_loss cvae_loss frame_errors mean_error
        pose_gradient_loss sample_errors""",
    "rl": "generalised_advantages imitation_reward ppo_loss",
}
MOVED_LOSSES = {
    name: f"posejax.losses.{module}.{name}"
    for module, names in _LOSSES.items()
    for name in names.split()
}


def improvisation_stages(self: Any, problem: Any) -> Any:
    """Deprecated: use `improvisation.stages`."""
    warn("`improvisation_stages`", "`improvisation.stages`")
    return self.improvisation.stages(problem, self.window, self.augmentation)
