"""Every method trains to the same weights on any devices, however it is interrupted."""

import functools
import json
from signal import SIGINT, SIGKILL, SIGTERM

import jax
import numpy as np
import pytest

from tests.training import methods, processes

every_method = pytest.mark.parametrize("name", methods.NAMES)
unbroken = functools.cache(methods.train)


def assert_same(path, name, exactly=False):
    """The losses step by step, and the weights."""
    expected = unbroken(name)
    curves = json.loads(path.with_suffix(".json").read_text())
    assert curves.keys() == expected.curves.keys()
    for curve, points in expected.curves.items():
        np.testing.assert_allclose(curves[curve], points, rtol=1e-4, atol=1e-6, err_msg=curve)
    with np.load(path.with_suffix(".npz")) as found:
        leaves = jax.tree.leaves_with_path(expected.weights)
        for (place, ours), theirs in zip(leaves, found.values(), strict=True):
            if exactly:
                np.testing.assert_array_equal(theirs, ours, err_msg=str(place))
            np.testing.assert_allclose(theirs, ours, rtol=1e-4, atol=1e-5, err_msg=str(place))


@pytest.fixture(scope="module")
def four_devices(tmp_path_factory):
    folder = tmp_path_factory.mktemp("four")
    assert processes.run((processes.on_four_devices, folder)) == [0]
    return folder


@pytest.fixture(scope="module")
def two_hosts(tmp_path_factory):
    folder, address = tmp_path_factory.mktemp("two"), processes.free_address()
    assert processes.run(*((processes.on_two_hosts, folder, address, n) for n in (0, 1))) == [0, 0]
    return folder


@pytest.mark.parametrize("name", [*methods.NAMES, *methods.RECIPES])
def test_four_devices_equal_one(four_devices, name):
    assert_same(four_devices / name.replace(":", "_"), name)


def test_parts_on_several_cores_equal_parts_on_one(tmp_path):
    assert processes.run((processes.on_four_cores, tmp_path)) == [0]
    assert_same(tmp_path / "cores", "mixer")


def test_padded_batches_score_the_same_on_four_devices(four_devices):
    expected = processes.scores(unbroken("dct_gcn").weights)
    assert len(expected) == 23
    np.testing.assert_allclose(np.load(four_devices / "scores.npy"), expected, rtol=1e-4)


@every_method
def test_two_hosts_equal_one_device_and_only_the_first_writes(two_hosts, name):
    for host in (0, 1):
        assert_same(two_hosts / f"{name}_{host}", name)
    assert any((two_hosts / "disk0" / name / "checkpoints").iterdir())
    assert not (two_hosts / "disk1").exists()


@every_method
def test_every_kind_of_stop_resumes_to_the_unbroken_weights(tmp_path, name):
    workdir = tmp_path / "run"
    run = (name, workdir, tmp_path / "compiled")
    # Validations come at steps 2, 4 and 6 of a stage, and are counted afresh in each process.
    assert processes.run((processes.interrupted, *run, SIGTERM, 1)) == [128 + SIGTERM]
    assert processes.run((processes.interrupted, *run, SIGKILL, 1, True)) == [-SIGKILL]
    assert list((workdir / "checkpoints").glob("*tmp*"))
    # This one falls between two stages, where there are two.
    assert processes.run((processes.interrupted, *run, SIGINT, 2)) == [128 + SIGINT]
    if len(unbroken(name).stages) > 1:
        assert processes.run((processes.interrupted, *run, SIGKILL, 2)) == [-SIGKILL]
    assert processes.run((processes.finished, *run)) == [0]
    assert_same(workdir / "outcome", name, exactly=True)
