import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

from posejax.errors import PosejaxError
from posejax.formats.files import read_motion
from tests.formats.samples import AMC, AMC_TIP, ASF, by_name, save


def read(folder, amc=AMC, asf=ASF, **options):
    save(folder, "07.ASF", asf)
    return read_motion(save(folder, "07_01.amc", amc), **options)


def test_positions_worked_out_on_paper(tmp_path):
    motion = read(tmp_path)
    assert_allclose(by_name(motion, ["fémurEnd"])[:, 0], AMC_TIP, atol=1e-12)
    assert motion.skeleton.metres_per_unit == pytest.approx(0.056444, abs=1e-6)


def test_radians_and_names_with_spaces(tmp_path):
    amc = AMC.replace("DEGREES", "RADIANS").replace("90", str(np.pi / 2))
    motion = read(tmp_path, *(x.replace("fémur", "left thigh") for x in (amc, ASF)))
    assert_allclose(by_name(motion, ["left thighEnd"])[:, 0], AMC_TIP, atol=1e-12)


def test_the_rate_is_the_files_then_the_users_then_cmus(tmp_path):
    assert read(tmp_path, ":SAMPLES-PER-SECOND 100\n" + AMC, fps=60).fps == 100
    assert read(tmp_path, fps=60).fps == 60
    assert read(tmp_path).fps == 120


@pytest.mark.parametrize(
    ("amc", "asf", "message"),
    [
        (AMC[: AMC.rindex("fémur")], ASF, "amc, line 7: bone 'fémur'"),
        (AMC.replace("fémur 90", "fémur"), ASF, "amc, line 8: 0 values where 1"),
        (AMC.replace("fémur", "tail"), ASF, "amc, line 5.*no bone 'tail'"),
        (AMC, ASF.replace("root fémur", ""), "ASF: bone 'fémur' is not in"),
        (AMC, ASF.replace("root fémur", "fémur fémur"), "ASF.*loop"),
        (AMC, ASF.replace("length 7.5", ""), "ASF, line 11: 'length' is missing"),
    ],
    ids=["cut frame", "cut row", "other skeleton", "orphan", "loop", "no length"],
)
def test_refusals(tmp_path, amc, asf, message):
    with pytest.raises(PosejaxError, match=message):
        read(tmp_path, amc, asf)


def test_another_subjects_skeleton_is_not_borrowed(tmp_path):
    save(tmp_path, "08.asf", ASF)
    with pytest.raises(PosejaxError, match="needs its skeleton"):
        read_motion(save(tmp_path, "07_01.amc", AMC))


@pytest.mark.real_data
def test_amc_equals_the_same_take_in_bvh(mocap):
    amc = read_motion(mocap / "samples/amc/01_01.amc")[::20]
    bvh = read_motion(mocap / "samples/bvh/01_01.bvh")[1::20]
    # The conversion to BVH gave three bones no length.
    translations = amc.translations.copy()
    for bone in ("thorax", "lwrist", "rwrist"):
        translations[:, list(amc.skeleton.children[amc.skeleton.names.index(bone)])] = 0
    shortened = dataclasses.replace(amc, translations=translations).positions()
    apart = np.linalg.norm(shortened[:, :, None] - bvh.positions()[:, None], axis=-1).max(axis=0)
    assert apart.shape == (38, 38)
    assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) < 1e-3
