import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.fft import dct
from scipy.spatial.transform import Rotation

from posejax.geometry import rotations as r
from posejax.geometry.dct import dct_matrix

expmaps = st.tuples(*[st.floats(-4, 4, width=32)] * 3).map(np.float32)

ROUND_TRIPS = {
    "expmap": lambda m: r.expmap_to_matrix(r.matrix_to_expmap(m)),
    "quaternion": lambda m: r.quaternion_to_matrix(r.matrix_to_quaternion(m)),
    "6d": lambda m: r.matrix_from_6d(r.matrix_to_6d(m)),
    "euler": lambda m: r.euler_to_matrix(r.matrix_to_euler(m)),
}
COMPILED = {name: jax.jit(function) for name, function in ROUND_TRIPS.items()}


@given(expmaps)
@example(np.float32([0, 0, 0]))
@example(np.float32([5e-4, 0, 0]))
def test_matrices_match_scipy(expmap):
    expected = Rotation.from_rotvec(expmap).as_matrix()
    np.testing.assert_allclose(r.expmap_to_matrix(expmap), expected, atol=2e-6)


@pytest.mark.parametrize("name", ROUND_TRIPS)
@given(expmap=expmaps)
@example(expmap=np.float32([np.pi, 0, 0]))
@example(expmap=np.float32([0, np.pi / 2**0.5, np.pi / 2**0.5]))
def test_round_trips(name, expmap):
    matrix = Rotation.from_rotvec(expmap).as_matrix()
    np.testing.assert_allclose(COMPILED[name](matrix), matrix, atol=2e-5)


def test_conversions_match_scipy_and_broadcast():
    rotation = Rotation.random(24, rng=0)
    matrices = rotation.as_matrix().reshape(2, 3, 4, 3, 3)
    for ours, theirs in [
        (r.matrix_to_euler(matrices), rotation.as_euler("xyz")),
        (r.matrix_to_expmap(matrices), rotation.as_rotvec()),
    ]:
        np.testing.assert_allclose(ours, theirs.reshape(2, 3, 4, 3), atol=1e-5)
    overlap = np.sum(r.matrix_to_quaternion(matrices).reshape(24, 4) * rotation.as_quat(), axis=-1)
    np.testing.assert_allclose(np.abs(overlap), 1, atol=1e-6)


@given(expmaps, expmaps)
def test_geodesic_matches_scipy(first, second):
    expected = (Rotation.from_rotvec(first).inv() * Rotation.from_rotvec(second)).magnitude()
    np.testing.assert_allclose(r.geodesic_angle(first, second), expected, atol=1e-5)


@pytest.mark.parametrize("name", ROUND_TRIPS)
def test_the_jacobian_at_the_identity_is_the_identity(name):
    def there_and_back(expmap):
        return r.matrix_to_expmap(ROUND_TRIPS[name](r.expmap_to_matrix(expmap)))

    jacobian = jax.jit(jax.jacrev(there_and_back))(jnp.zeros(3))
    np.testing.assert_allclose(jacobian, np.eye(3), atol=1e-5)


def test_the_geodesic_has_a_finite_gradient_at_zero():
    assert np.isfinite(jax.grad(r.geodesic_angle)(jnp.zeros(3), jnp.zeros(3))).all()


@pytest.mark.parametrize(("frames", "kept"), [(20, 15), (35, 35), (1, 1), (50, None)])
def test_dct_matches_scipy(frames, kept):
    signal = np.random.default_rng(0).normal(size=(frames, 3))
    expected = dct(signal, axis=0, norm="ortho")[:kept]
    np.testing.assert_allclose(dct_matrix(frames, kept) @ signal, expected, atol=1e-5)
