"""Metrics and protocols."""

from typing import TYPE_CHECKING

from posejax import lazy

if TYPE_CHECKING:
    from posejax.evaluation.metrics import (
        angle_error,
        apd,
        best_of_samples,
        cmd,
        energy_score,
        expmap_error,
        geodesic_error,
        mpjpe,
        npss_terms,
    )
    from posejax.evaluation.quality import MotionQuality, motion_quality
    from posejax.evaluation.world import glide
else:
    __getattr__, __dir__ = lazy.exports(__name__)

__all__ = [
    "MotionQuality",
    "angle_error",
    "apd",
    "best_of_samples",
    "cmd",
    "energy_score",
    "expmap_error",
    "geodesic_error",
    "glide",
    "motion_quality",
    "mpjpe",
    "npss_terms",
]
