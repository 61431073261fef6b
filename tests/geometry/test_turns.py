import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from posejax.geometry.unwrapping import unwrap


@given(st.integers(0, 999))
def test_any_rotations_stay_the_same_rotations(seed):
    rotations = Rotation.random(60, rng=seed)
    counted = unwrap(rotations.as_rotvec().reshape(20, 3, 3)).reshape(60, 3)
    assert_allclose(Rotation.from_rotvec(counted).as_matrix(), rotations.as_matrix(), atol=1e-9)


@given(st.integers(0, 999))
def test_a_wandering_angle_comes_back_whole(seed):
    rng = np.random.default_rng(seed)
    axis = Rotation.random(rng=seed).apply([1, 0, 0])
    # Steps of an eighth of a turn land on π and on the identity exactly.
    true = np.pi / 4 * np.cumsum(rng.integers(-2, 3, 200))[:, None] * axis
    assert_allclose(unwrap(Rotation.from_rotvec(true).as_rotvec()[:, None])[:, 0], true, atol=1e-6)
