import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from posejax.errors import PosejaxError
from posejax.formats.cells import parse_numbers
from posejax.formats.inferred.up_axis import with_skeleton_fields
from posejax.formats.table import format_csv, parse_csv
from tests.formats.samples import CSV, CSV_POSITIONS, random_motion

HEADER, *ROWS = CSV.splitlines()
BODY = "\n".join(ROWS)
BARE = [row.split(",", 1)[1] for row in ROWS]
EUROPEAN = CSV.replace(",", ";").replace(".", ",")


def parse(content, fps=None):
    return parse_csv(content.encode() if isinstance(content, str) else content, "a.csv", fps=fps)


def stamped(label, stamps, values=None):
    rows = zip(stamps, values or [BARE[0]] * len(stamps), strict=True)
    return HEADER.replace("time", label) + "\n" + "\n".join(f"{s},{row}" for s, row in rows)


SAVED = {
    "clean": CSV,
    "utf-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "code page": CSV.encode("cp1252"),
    "semicolons": EUROPEAN,
    "thousands": EUROPEAN.replace("1000", "1.000").replace("1700", "1.700"),
    "spaces": CSV.replace(",", "  "),
    "title": "Take 3, left camera\n\n" + CSV + ",,,\n",
    "trailing commas": CSV.replace("\n", ",\r\n"),
    "numpy header": "# " + CSV,
    "dots": CSV.replace("_", "."),
    "axis first": "t,x_hip,y_hip,z_hip,x_tête,y_tête,z_tête\n" + BODY,
    "two header rows": ",hip,,,tête,,\nTime,X,Y,Z,X,Y,Z\ns,mm,mm,mm,mm,mm,mm\n" + BODY,
    "other columns": f"index,{HEADER},hip_score\n" + "".join(f"9,{row},0.9\n" for row in ROWS),
    "velocities": f"{HEADER},hip_vx,hip_vy,hip_vz\n" + "".join(f"{row},1,2,3\n" for row in ROWS),
    "degrees": f"{HEADER},a_x (deg),a_y (deg),a_z (deg)\n" + "".join(f"{x},1,2,3\n" for x in ROWS),
    "lower case": f"{HEADER},hiprotx,hiproty,hiprotz\n" + "".join(f"{x},1,2,3\n" for x in ROWS),
    "total row": CSV + "Total,8,4001,-10,8,6802,-10\n",
    "rate in the title": "fps: 25\n" + stamped("frame", range(4), BARE),
    "milliseconds": stamped("time (ms)", [0, 40, 80, 120], BARE),
    "clock": stamped("timestamp", ["9:59:59.92", "9:59:59.96", "10:00:00", "10:00:00.04"], BARE),
    "a row a joint": "time,joint,x,y,z\n"
    + "".join(
        f"{frame / 25},{joint},{x},{y},{z}\n"
        for frame, pose in enumerate(CSV_POSITIONS)
        for joint, (x, y, z) in zip(["hip", "tête"], pose, strict=True)
    ),
}


@pytest.mark.parametrize("way", SAVED)
def test_tables_as_people_save_them(way):
    motion = parse(SAVED[way])
    assert (motion.skeleton.names, motion.fps) == (("hip", "tête"), 25)
    assert_allclose(motion.positions(), CSV_POSITIONS)


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(BARE),
        BODY,
        ",0,1,2,3,4,5\n" + "".join(f"{i},{row}\n" for i, row in enumerate(BARE)),
        stamped("Frame", [7, 8, 9, 10], BARE),
    ],
    ids=["bare", "bare with time", "pandas", "frame"],
)
def test_tables_without_names_or_times(content):
    assert_allclose(parse(content, fps=25).positions(), CSV_POSITIONS)


@pytest.mark.parametrize(
    "content",
    [
        CSV.replace("0.04,1.5", "0.04,"),
        CSV.replace("2.5,1700", "NaN,1700"),
        CSV.replace(ROWS[1], ""),
        f"{HEADER},hip_score\n{ROWS[0]},1\n0.04,7,8,9,1.5,1700.5,-2.5,0\n{ROWS[2]},1\n{ROWS[3]},1",
    ],
    ids=["empty", "nan", "row", "score"],
)
def test_short_gaps_are_filled_with_a_warning(content, caplog):
    assert_allclose(parse(content).positions(), CSV_POSITIONS)
    assert "filled gaps in 1 frames" in caplog.text


@pytest.mark.parametrize(("fps", "decimals"), [(30, 3), (60, 2), (120, 3), (29.97, 6)])
def test_rounded_times_give_the_true_rate(fps, decimals):
    motion = parse(stamped("time", (np.arange(100) / fps).round(decimals)))
    assert (len(motion), motion.fps) == (100, pytest.approx(fps, abs=1e-4))


def test_uneven_times_are_resampled(caplog):
    times = np.cumsum([0] + [0.03] * 20 + [0.045] * 20)
    motion = parse(stamped("time", times, [f"{t},1,1,1,2,1" for t in times]))
    assert_allclose(motion.positions()[:, 0, 0], np.arange(len(motion)) / motion.fps, atol=1e-9)
    assert "uneven" in caplog.text


REFUSED = {
    "line 5: 5 values where 7": CSV[:-13],
    "line 3: 'abc'": CSV.replace("0.04,1.5", "0.04,abc"),
    "line 3: '#REF!'": CSV.replace("0.04", "#REF!"),
    "line 4: the time or frame": CSV.replace("0.08", "0.04"),
    "line 5: more than 60 s": CSV.replace("0.12", "9e15"),
    "joint 'tête' needs": CSV.replace("tête_z", "score"),
    "every joint is missing": CSV.replace("-2.5", ""),
    "--config.data.fps.*--fps.*fps=": "\n".join(BARE),
    r"time \(ms\)": stamped("time", [0, 40, 80]),
    "holds 2D keypoints": CSV.replace("_z", "_score"),
    "holds angles": CSV.replace("_", "_rot_"),
    "no joint positions": "file,label\na.bvh,walk\n",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(PosejaxError, match=f"a.csv.*{message}"):
        parse(REFUSED[message])


@given(st.floats(1.5, 1000), st.sampled_from([None, 0.01]))
def test_ours_reads_back_with_names_rate_and_unit(fps, unit):
    names = ("=1+1", 'a "b", c', "thorax", "x", "rig:Épaule (L)", "'-y")
    motion = dataclasses.replace(
        with_skeleton_fields(random_motion(0), names=names, metres_per_unit=unit), fps=fps
    )
    content = format_csv(motion, "a.csv")
    back = parse(content)
    assert b",=" not in content
    assert (back.skeleton.names, back.skeleton.metres_per_unit) == (names, unit)
    assert back.fps == pytest.approx(fps)
    assert_allclose(back.positions(), motion.positions(), atol=1e-7)


def test_a_decimal_point_among_decimal_commas_is_no_thousands_separator():
    rows = [(1, ["0,5", "1,25", "9.26903891", "1.234,5"])]
    assert parse_numbers(rows, [0, 1, 2, 3], "a.csv").tolist() == [[0.5, 1.25, 9.26903891, 1234.5]]
