"""The text files that the Human3.6M and CMU benchmarks share."""

from pathlib import Path

from posejax.errors import PosejaxError
from posejax.formats.expmap import parse_expmap
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton


def read_expmap(file: Path, skeleton: Skeleton) -> Motion:
    """A file of a benchmark whose skeleton is known."""
    motion = parse_expmap(file.read_bytes(), str(file))
    if difference := skeleton.difference(motion.skeleton):
        raise PosejaxError(f"{file} is of another dataset: {difference}. Replace or remove it.")
    return motion
