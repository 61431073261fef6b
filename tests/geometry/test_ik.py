import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from posejax.geometry import quaternions
from posejax.geometry.heading import align_heading, heading_of
from posejax.geometry.ik import RigidBones, fit_motion
from posejax.geometry.skeleton import AXES, direction
from tests.walkers import SKELETON, walker

WALK = walker(12, heading=0.7)
POSES = WALK.positions() - WALK.positions()[:, :1]
NOISY = POSES + np.random.default_rng(0).normal(size=POSES.shape) * (np.arange(9) > 0)[:, None]


def test_a_joint_with_several_bones_takes_kabschs_rotation_and_no_bone_stretches():
    fitted, children = fit_motion(WALK[:1], NOISY, 0), list(SKELETON.children[0])
    for found, pose in zip(fitted.matrices()[:, 0], NOISY, strict=True):
        expected = Rotation.align_vectors(pose[children], SKELETON.offsets[children])[0]
        np.testing.assert_allclose(found, expected.as_matrix(), atol=1e-3)
    np.testing.assert_array_equal(fitted.translations[:, 1:], WALK.translations[:, 1:])


def test_the_compiled_solver_gives_the_hosts_poses():
    solver = RigidBones.of(WALK[:1], 0)
    poses, _ = jax.jit(solver.fit, static_argnums=2)(POSES[0], NOISY, True)
    np.testing.assert_allclose(poses, fit_motion(WALK[:1], NOISY, 0).positions(), atol=1e-3)


@pytest.mark.parametrize("up", AXES)
def test_both_forms_of_the_heading_find_a_known_one(up):
    up = direction(up)
    heading, tilt = Rotation.from_rotvec(2.5 * up), Rotation.from_rotvec(0.4 * np.roll(up, 1))
    found = align_heading(POSES[0], heading.apply(POSES[0]) + 7 * up, up)
    np.testing.assert_allclose(found, heading.as_matrix(), atol=1e-6)
    found = quaternions.as_matrix(heading_of((heading * tilt).as_quat(), up))
    np.testing.assert_allclose(found, heading.as_matrix(), atol=1e-6)
    np.testing.assert_allclose(align_heading(up[None], POSES[0, 1:2], up), np.eye(3), atol=1e-6)
