"""Datasets, model features and training windows."""

from typing import TYPE_CHECKING

from posejax import lazy

if TYPE_CHECKING:
    from posejax.data.augmentation import Augmentation, chain
    from posejax.data.bones import bone_lengths, bone_map, stretch
    from posejax.data.dataset import Benchmark, Clip, Dataset
    from posejax.data.layout import Layout
    from posejax.data.mirror import Mirror, find_mirror
    from posejax.data.people import people_of
    from posejax.data.representation import Representation
    from posejax.data.windows import MotionBuffer, Windows, build_buffer, sample_windows
else:
    __getattr__, __dir__ = lazy.exports(
        __name__, Corpus="MotionBuffer", build_corpus="build_buffer"
    )

__all__ = [
    "Augmentation",
    "Benchmark",
    "Clip",
    "Dataset",
    "Layout",
    "Mirror",
    "MotionBuffer",
    "Representation",
    "Windows",
    "bone_lengths",
    "bone_map",
    "build_buffer",
    "chain",
    "find_mirror",
    "people_of",
    "sample_windows",
    "stretch",
]
