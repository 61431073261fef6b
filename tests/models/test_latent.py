import numpy as np
import pytest
from scipy import stats

from posejax.models.latent import Gaussian

MEAN, STD = np.array([0.5, -1.0]), np.array([0.3, 2.0])
OURS, SCIPY = Gaussian(MEAN, np.log(STD)), stats.multivariate_normal(MEAN, STD**2)


def test_density_and_entropy_match_scipy():
    point = np.array([0.1, 0.7])
    assert OURS.log_prob(point) == pytest.approx(SCIPY.logpdf(point), rel=1e-5)
    assert OURS.entropy() == pytest.approx(SCIPY.entropy(), rel=1e-5)


def test_divergence_matches_the_integral():
    normals = [stats.norm(mean, std) for mean, std in zip(MEAN, STD, strict=True)]
    expected = sum(-normal.expect(stats.norm.logpdf) - normal.entropy() for normal in normals)
    assert OURS.kl_to_prior() == pytest.approx(expected, rel=1e-5)
