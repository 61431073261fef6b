import pickle

import numpy as np
import pytest
from numpy.testing import assert_equal

from posejax.errors import PosejaxError
from posejax.formats.pickles import load_plain


@pytest.mark.parametrize("protocol", range(6))
def test_arrays_and_containers_load(protocol):
    grid = np.arange(6.0).reshape(2, 3)
    arrays = [grid, grid.T, grid.astype(">f4"), np.zeros(0), np.array(["a", 1], object)]
    plain = {"arrays": arrays, "scalar": np.float32(2), "rest": ("é", b"\xff", {1}, None)}
    assert_equal(load_plain(pickle.dumps(plain, protocol), "a.pkl"), plain)


def test_an_array_from_python_2_loads():
    content = (
        b"cnumpy.core.multiarray\n_reconstruct\n(cnumpy\nndarray\n(I0\ntS'b'\ntR(I1\n(I1\nt"
        b"cnumpy\ndtype\n(S'f8'\nI0\nI1\ntR(I3\nS'<'\nNNNI-1\nI-1\nI0\ntb"
        b"I00\nS'\\x00\\x00\\x00\\x00\\x00\\x00\\xf8?'\ntb."
    )
    assert load_plain(content, "a.pkl").tolist() == [1.5]


def test_anything_else_is_refused_and_not_run(tmp_path):
    content = f"cos\nmkdir\n(V{tmp_path / 'made'}\ntR.".encode()
    with pytest.raises(PosejaxError, match=r"a\.pkl names os\.mkdir"):
        load_plain(content, "a.pkl")
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "content",
    [
        pickle.dumps(np.zeros(9))[:-20],
        b"cnumpy\nndarray\n(I99999999999\ntR.",
        b"\x80\x05\x96" + (2**40).to_bytes(8, "little"),
    ],
    ids=["cut off", "array without data", "length without data"],
)
def test_damage_is_refused(content):
    with pytest.raises(PosejaxError, match="cut off"):
        load_plain(content, "a.pkl")
