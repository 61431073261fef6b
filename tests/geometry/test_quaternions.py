import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from posejax.geometry import quaternions

FIRST, SECOND = (Rotation.from_quat(np.random.default_rng(n).normal(size=(50, 4))) for n in (0, 1))
VECTORS = np.random.default_rng(2).normal(size=(50, 3))


def assert_turns(found, expected):
    np.testing.assert_allclose(quaternions.as_matrix(found), expected.as_matrix(), atol=1e-9)


def test_they_agree_with_scipy():
    p, q = FIRST.as_quat(), SECOND.as_quat()
    assert_turns(quaternions.multiply(p, quaternions.inverse(q)), FIRST * SECOND.inv())
    assert_turns(quaternions.from_rotvec(VECTORS), Rotation.from_rotvec(VECTORS))
    np.testing.assert_allclose(quaternions.as_rotvec(p), FIRST.as_rotvec())
    np.testing.assert_allclose(quaternions.rotate(p, VECTORS), FIRST.apply(VECTORS))
    assert_turns(quaternions.slerp(p[0], p[1], 0.3), Slerp([0, 1], FIRST[:2])(0.3))
    assert_turns(quaternions.swing(*VECTORS[:2]), Rotation.align_vectors(*VECTORS[1::-1])[0])


def test_the_nearest_rotation_of_flat_and_of_mirrored_matrices():
    for singular_values in ([3, 2, 1], [1, 0.01, 0], [3, 2, -1]):
        matrices = FIRST.as_matrix() * singular_values @ SECOND.as_matrix()
        assert_turns(quaternions.nearest_to(matrices), FIRST * SECOND)
