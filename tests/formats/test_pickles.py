import io
import pickle
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
from numpy.testing import assert_equal

from posejax.errors import PosejaxError
from posejax.formats import limits, tensors
from posejax.formats.pickles import load_plain
from tests.formats.write_pickled_cases import ARRAYS, COMPRESSORS, FOLDER, GRID, views


def load(name):
    return load_plain((FOLDER / name).read_bytes(), name)


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(f"a/{name}", data)
    return file.getvalue()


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
    objects = (FOLDER / "arrays.joblib").read_bytes()
    objects = objects[: objects.rindex(b"\x80", 0, objects.rindex(b"numpy._core"))]
    for wrapped in (zlib.compress(content), zipped({"data.pkl": content}), objects + content):
        with pytest.raises(PosejaxError, match=r"names os\.mkdir"):
            load_plain(wrapped, "a.pkl")
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("method", ["", *(f"_{x}" for x in COMPRESSORS if x != "lz4")])
def test_joblibs_files_load(method):
    assert_equal(load(f"arrays{method}.joblib"), ARRAYS)
    with pytest.raises(PosejaxError, match="cut off"):
        load_plain((FOLDER / f"arrays{method}.joblib").read_bytes()[:-3], "a.pkl")


@pytest.mark.parametrize("name", ["tensors.pt", "tensors_old.pt", "tensors.pkl"])
def test_pytorchs_files_load(name):
    same = dict.fromkeys(("float16", "bfloat16", "int64", "uint8", "parameter"), GRID)
    assert_equal(load(name), views(GRID) | same | {"repeated": np.full(5, 3)})


@pytest.mark.parametrize(
    ("name", "cause"), [("arrays_lz4.joblib", "with LZ4"), ("network.pt", "names torch.nn")]
)
def test_refusals_name_their_cause(name, cause):
    with pytest.raises(PosejaxError, match=cause):
        load(name)


@pytest.mark.parametrize(
    ("offset", "shape", "strides"), [(1, [4], [1]), (0, [3], [2]), (0, [2], [-1]), (-1, [1], [1])]
)
def test_a_tensor_cannot_reach_outside_its_storage(offset, shape, strides):
    with pytest.raises(ValueError, match=str(shape[0])):
        tensors.rebuild_tensor(tensors.Storage("<f4", 4), offset, shape, strides)


def test_what_is_compressed_meets_the_limits_before_it_is_unpacked(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**16)
    monkeypatch.setattr(limits, "MAX_INSTRUCTIONS", 1000)
    large = pickle.dumps(np.zeros(2**20))
    storage = b"(S'storage'\nctorch\nDoubleStorage\nS'0'\nS'cpu'\nI1048576\ntQ."
    files = [
        zlib.compress(large),
        zlib.compress(b"]" * 2000 + b"."),
        zipped({"data.pkl": large}),
        zipped({"data.pkl": storage, "data/0": bytes(2**23)}),
    ]
    tracemalloc.start()
    try:
        for content in files:
            with pytest.raises(PosejaxError, match="past the limit"):
                load_plain(content, "a.pt")
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "content",
    [
        pickle.dumps(np.zeros(9))[:-20],
        b"cnumpy\nndarray\n(I99999999999\ntR.",
        b"\x80\x05\x96" + (2**40).to_bytes(8, "little"),
        b"c_codecs\nencode\n(S'changed'\nI1\ndb.",
        zipped(
            {"data.pkl": b"(S'storage'\nctorch\nByteStorage\nS'0'\nS''\nI2\ntQ.", "data/0": "1"}
        ),
    ],
    ids=["cut off", "array without data", "length without data", "attribute", "short storage"],
)
def test_damage_is_refused(content):
    with pytest.raises(PosejaxError, match="cut off"):
        load_plain(content, "a.pkl")
