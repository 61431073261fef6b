"""Any joint's name goes through every format, and never becomes a formula."""

import csv
import dataclasses
import re

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from posejax import read_motion, write_motion
from posejax.formats.inferred.validation import is_position_name
from tests.walkers import SKELETON, walker

AWKWARD = "=+-@#'\"\\,;|\t\r\n {}()_.:/xcu0\0\x1a\x85\xa0\u0301\u200b\u2212\ufeff\U000e0001"
NAME = st.text(st.sampled_from(AWKWARD) | st.characters(), max_size=8).filter(
    lambda name: is_position_name(name) and name not in SKELETON.names
)


def renamed(names):
    names = (*names, *SKELETON.names[len(names) :])
    skeleton = dataclasses.replace(SKELETON, names=names, metres_per_unit=0.01)
    return dataclasses.replace(walker(4), skeleton=skeleton)


@pytest.mark.parametrize("suffix", ["csv", "trc", "bvh", "glb"])
@settings(max_examples=40)
@given(st.lists(NAME, min_size=1, max_size=4, unique=True))
@example(["a\rb", "#1", "=cmd()", "'=1"])
@example(["", " ", "\\u000d", "e\u0301"])
@example(["c", "x", "'", "-"])
def test_names_read_back(tmp_path_factory, suffix, names):
    motion, path = renamed(names), tmp_path_factory.getbasetemp() / f"=names.{suffix}"
    write_motion(motion, path)
    back = read_motion(path)
    metres = back.skeleton.metres_per_unit or 0.01
    np.testing.assert_allclose(back.positions() * metres, motion.positions() / 100, atol=1e-5)
    # BVH and TRC split their headers at these characters, and glTF needs a name.
    lossy = {"csv": "$^.", "trc": r'[\s"]|^$', "bvh": r"[^!-z]|^$", "glb": "^$"}[suffix]
    if not any(re.search(lossy, name) for name in names):
        assert back.skeleton.names == motion.skeleton.names
    if suffix in ("csv", "trc"):
        lines = path.read_text("utf-8-sig").split("\n")[: 1 if suffix == "csv" else 5]
        rows = csv.reader(lines, delimiter="," if suffix == "csv" else "\t")
        assert not [cell for row in rows for cell in row if re.match(r"\s*[=+\-@]", cell)]


def test_ordinary_names_are_written_as_they_are(tmp_path):
    names = ["rig:Left Hip", "Épaule", "左足", "#1", "a\\b"]
    write_motion(renamed(names), path := tmp_path / "clip.csv")
    header = path.read_text("utf-8-sig").splitlines()[0].split(",")
    assert header[1:16:3] == [f"{name}_x (cm)" for name in names]
