"""An accelerator rounds a product's inputs to fewer bits, unless it is told not to."""

import re

import jax
import numpy as np

from posejax.data.bones import bone_lengths, bone_map, stretch
from posejax.evaluation import metrics
from posejax.geometry.kinematics import forward_kinematics
from posejax.geometry.rotations import expmap_to_matrix
from tests.walkers import SKELETON, problem


def test_metrics_and_geometry_ask_for_full_precision():
    representation = problem("positions").representation
    bones = bone_map(representation)

    def everything(poses, features):
        positions = forward_kinematics(SKELETON, expmap_to_matrix(poses), poses)[1]
        return (
            metrics.angle_error(poses, -poses),
            metrics.geodesic_error(poses, -poses),
            metrics.mpjpe(positions, representation.decode(features, poses)),
            stretch(bones, features, bone_lengths(bones, features)),
        )

    inputs = np.ones((2, len(SKELETON), 3), "f4"), np.ones((2, representation.width), "f4")
    module = jax.export.export(jax.jit(everything), platforms=["tpu"])(*inputs).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", module)
    assert products
    assert all("[HIGHEST, HIGHEST]" in product for product in products)
