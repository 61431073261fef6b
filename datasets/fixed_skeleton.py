"""AMASS and 3DPW as HisRepItself (Mao et al., 2020) and siMLPe (Guo et al., 2023) score them.

Both put every person's rotations on one skeleton, their `smpl_skeleton.npz`.
"""

import dataclasses
from pathlib import Path

import numpy as np

from posejax.data.dataset import Benchmark
from posejax.errors import PosejaxError
from posejax.formats import smpl
from posejax.formats.arrays import NpzFields
from posejax.geometry.skeleton import Skeleton

SCORED_JOINTS = tuple(range(4, smpl.BODY_JOINTS))

WITH_SKELETON = (
    "Scored as in HisRepItself and siMLPe: joints 4 to 21 of one fixed skeleton, without the "
    "root's motion. Those papers label these frames 40 ms apart, so their 1000 ms is 833 ms here."
)
WITHOUT_SKELETON = (
    "These figures do not compare with those of HisRepItself or siMLPe, which score other joints "
    "on one fixed skeleton. For their protocol, give --config.data.skeleton=smpl_skeleton.npz."
)


def benchmark(*protocols: str) -> Benchmark:
    return Benchmark(protocols, "uniform", 50, horizon=25, scored_joints=SCORED_JOINTS)


def read_skeleton(path: str) -> Skeleton:
    """The 22 body joints of a file with rest positions `p3d0` `[1, 52, 3]` and their `parents`."""
    archive, body = NpzFields(Path(path).expanduser()), smpl.approximate_skeleton()
    if "p3d0" in archive and "parents" in archive:
        rest = archive.numbers("p3d0").squeeze()
        # The root's parent is −1, or 2³² − 1 where it was stored without a sign.
        parents = archive.numbers("parents").ravel()[1 : len(body)]
        if rest.shape[1:] == (3,) and len(rest) >= len(body) and (*parents,) == body.parents[1:]:
            offsets = rest[1 : len(body)] - rest[list(body.parents[1:])]
            return dataclasses.replace(body, offsets=np.concatenate([rest[:1], offsets]))
    raise PosejaxError(
        f"{path} is not the smpl_skeleton.npz of HisRepItself or siMLPe, which holds 'p3d0' of "
        "shape (1, 52, 3) and SMPL's 'parents'. A body model goes in data.body_model."
    )
