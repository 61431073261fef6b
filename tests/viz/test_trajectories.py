import io

import numpy as np
import pytest

from posejax.viz import trajectories


def test_a_flat_cloud_in_many_dimensions_keeps_its_distances():
    rng = np.random.default_rng(0)
    flat = rng.normal(size=(50, 2)) * [3, 1]
    points = flat @ np.linalg.qr(rng.normal(size=(6, 2)))[0].T + 7
    seen = trajectories.flat_view(points)(points)
    np.testing.assert_allclose(*(np.linalg.norm(x - x[0], axis=1) for x in (seen, flat)))
    assert seen[:, 0].std() > seen[:, 1].std()


@pytest.mark.parametrize("size", [1, 3])
def test_codes_of_any_size_are_drawn_and_names_stay_text(size):
    codes, name = np.random.default_rng(0).normal(size=(9, size)), r"$\walk$"
    figure = trajectories.latent_space({name: codes}, codes[:2])
    figure.savefig(io.BytesIO(), dpi=20)
    assert figure.axes[0].collections[0].get_offsets().shape == (9, 2)
    assert figure.legends[0].get_texts()[0].get_text() == name
