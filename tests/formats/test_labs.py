"""TRC, C3D, and the tables of Vicon, Motive and Qualisys."""

import ezc3d
import numpy as np
import pytest
from numpy.testing import assert_allclose
from trc import TRCData

from posejax.errors import PosejaxError
from posejax.formats.c3d import _long_count, _rows
from posejax.formats.files import is_motion_file, read_motion, read_motions, write_motion
from posejax.formats.inferred.up_axis import with_skeleton_fields
from tests.formats.samples import CASES, NAMES, WALK, random_motion, save, table

FLAT = WALK.reshape(30, -1)
STAMPED = np.column_stack([np.arange(30) + 1, np.arange(30) / 30, FLAT])
TRC, VICON, MOTIVE = (
    (CASES / name).read_text()
    for name in ("markers.trc", "vicon_trajectories.csv", "motive_bones.csv")
)
QUALISYS = [["NO_OF_FRAMES", 30], ["FREQUENCY", 30], ["MARKER_NAMES", *NAMES]]
DEVICES = "Devices\n1000\n,,Plate - Force\nFrame,Sub Frame,Fx,Fy,Fz\n,,N,N,N\n"
LOADS = "".join(f"{row // 10 + 1},{row % 10},1,2,3\n" for row in range(9000))


def c3d(folder, labels, positions, **parameters):
    file = ezc3d.c3d()
    for key, value in {"RATE": [30], "LABELS": labels, "UNITS": ["m"], **parameters}.items():
        file.add_parameter("POINT", key, value)
    file["data"]["points"] = positions.T
    file.write(str(folder / "a.c3d"))
    return folder / "a.c3d"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.trc", TRC.replace("\t", ",")),
        ("a.trc", TRC.replace("\t", " ")),
        ("a.trc", TRC.replace("\t\t\t", "\t")),
        ("a.trc", TRC.replace("\t", " ", 17).replace("\n", "\t\r\n")),
        ("a.tsv", table(QUALISYS, FLAT, "\t")),
        ("a.tsv", table([*QUALISYS, ["Frame", "Time", "Hips X", "Hips Y"]], STAMPED, "\t")),
    ],
    ids=["commas", "spaces", "names side by side", "mixed", "qualisys", "qualisys with times"],
)
def test_markers_as_programs_write_them(tmp_path, name, content):
    motion = read_motion(path := save(tmp_path, name, content))
    assert (motion.skeleton.names, motion.fps, is_motion_file(path)) == (NAMES, 30, True)
    assert_allclose(motion.positions(), WALK)


def test_vicon_finds_its_trajectories_after_a_long_section_of_forces(tmp_path):
    path = save(tmp_path, "a.csv", DEVICES + LOADS + "\n" + VICON)
    assert is_motion_file(path)
    assert_allclose(read_motion(path).positions()[..., 2], 1000 * WALK[..., 1])


def test_a_row_may_leave_out_the_markers_missing_at_its_end(tmp_path, caplog):
    lines = TRC.splitlines()
    lines[10] = lines[10].rsplit("\t", 3)[0]
    motion = read_motion(save(tmp_path, "a.trc", "\n".join(lines)))
    assert_allclose(motion.positions(), WALK, atol=0.01)
    assert "frame 5 of joint 'RFoot'" in caplog.text


def test_a_trc_whose_times_contradict_its_rate_gets_a_warning(tmp_path, caplog):
    read_motion(save(tmp_path, "a.trc", TRC.replace("30\t30\t30", "60\t60\t30")))
    assert "states 60 Hz, which is used, but its times go by at 30 Hz" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.trc", TRC[:-20], "line 36: .* cut off"),
        ("a.trc", TRC[:30], "not a TRC file"),
        ("a.csv", VICON[:-20], "line 35: .* cut off"),
        ("a.csv", VICON.replace("X,Y,Z", "X,Z", 1), "a marker lacks X, Y or Z"),
        ("a.csv", DEVICES + LOADS[:100], "no rows in a Trajectories section, only devices"),
        ("a.csv", MOTIVE.replace("Global", "Local"), "relative to its parent"),
        ("a.c3d", (CASES / "markers.c3d").read_bytes()[:3000], "cut off"),
        ("a.c3d", "time,hip_x\n" * 99, "not a C3D file"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals(tmp_path, name, content, message):
    with pytest.raises(PosejaxError, match=message):
        read_motion(save(tmp_path, name, content))


def test_a_c3d_gives_each_subject_without_the_angles(tmp_path):
    labels = [f"{subject}:{name}" for subject in ("Ann", "Bo") for name in NAMES]
    positions = np.concatenate([WALK, WALK + 2, 30 * WALK[:, :1]], axis=1)
    people = read_motions(c3d(tmp_path, [*labels, "Bo:Bend"], positions, ANGLES=["Bo:Bend"]))
    assert [name for person in people for name in person.skeleton.names] == labels
    assert_allclose(people[1].positions(), WALK + 2, atol=1e-6)


LONG = 1 + np.arange(66_001 * 6.0).reshape(-1, 2, 3) % 9973


@pytest.mark.parametrize("beside", ["nothing", "analogs", "segments"])
def test_a_c3d_is_read_past_65535_frames(tmp_path, beside):
    file, positions = ezc3d.c3d(), LONG.copy()
    positions[-9, 1] = np.nan
    for key, value in {"RATE": [100], "LABELS": ["a", "b"]}.items():
        file.add_parameter("POINT", key, value)
    file["data"]["points"] = positions.T
    if beside == "analogs":
        file.add_parameter("ANALOG", "RATE", [100])
        file.add_parameter("ANALOG", "LABELS", ["force"])
        file["data"]["analogs"] = np.ones((1, 1, len(LONG)))
    if beside == "segments":
        add_segments(file, LONG[:, :1])
    file.write(str(tmp_path / "a.c3d"))
    assert_allclose(read_motion(tmp_path / "a.c3d").positions(), LONG)


def add_segments(file, origins):
    file.add_parameter("ROTATION", "RATE", [100])
    file.add_parameter("ROTATION", "LABELS", ["pelvis_4X4", "worldbody_4X4"][: origins.shape[1]])
    matrices = np.tile(np.eye(4)[..., None, None], origins.shape[1::-1])
    matrices[:3, 3] = origins.T
    file["data"]["rotations"] = matrices


def test_a_long_c3d_of_segments(tmp_path):
    (file := ezc3d.c3d()).add_parameter("POINT", "RATE", [100])
    file["data"]["points"] = np.zeros((4, 0, len(LONG)))
    add_segments(file, LONG)
    file.write(str(tmp_path / "a.c3d"))
    motion = read_motion(tmp_path / "a.c3d")
    assert (motion.skeleton.names, motion.fps) == (("pelvis",), 100)
    assert_allclose(motion.positions(), LONG[:, :1])


@pytest.mark.parametrize(
    ("processor", "size", "data"),
    [(84, 2, "0100 feff"), (85, 4, "80400000 00c10000"), (86, 4, "3f800000 c0000000")],
    ids=["integers", "DEC", "MIPS"],
)
def test_the_numbers_of_a_long_c3d(processor, size, data):
    padded = memoryview(bytes.fromhex(data) + bytes(500))
    assert _rows(padded, 2, size, processor, None).tolist() == [[1, -2]]


def test_vicons_count_of_frames_has_two_unsigned_halves():
    trial = {"ACTUAL_START_FIELD": np.array([11, 0]), "ACTUAL_END_FIELD": np.array([-2, 1])}
    assert _long_count({"TRIAL": trial}) == 65_536 + 65_534 - 10


def test_a_long_c3d_that_lacks_frames_is_refused(tmp_path):
    path = c3d(tmp_path, ["a", "b"], LONG, LONG_FRAMES=[float(len(LONG))])
    assert len(read_motion(path)) == len(LONG)
    path.write_bytes(path.read_bytes()[:-4096])
    with pytest.raises(PosejaxError, match=r"cut off after 65\d+ of its 66001"):
        read_motion(path)


def test_theias_segments_give_their_origins():
    motion = read_motion(CASES / "segments_only.c3d")
    assert (motion.positions().shape, motion.fps, motion.skeleton.up) == ((12, 15, 3), 15, "z")
    assert motion.skeleton.names[:4] == ("pelvis", "torso", "head", "l_thigh")
    assert_allclose(motion.positions()[1, 1], [73, 6, 1311])


@pytest.mark.parametrize("rates", ["0\t0\t20", "\t\t20"])
def test_a_trc_without_a_rate_takes_that_of_its_times(tmp_path, rates):
    content = (CASES / "no_rate.trc").read_text().replace("0\t0\t20", rates, 1)
    motion = read_motion(save(tmp_path, "a.trc", content), fps=30)
    assert (motion.positions().shape, motion.fps) == ((20, 6, 3), 87.3)
    assert motion.skeleton.metres_per_unit == 1


def test_a_c3d_names_more_than_255_markers(tmp_path):
    labels = [f"m{marker}" for marker in range(270)]
    motion = read_motion(c3d(tmp_path, labels, np.tile(WALK, (1, 30, 1))))
    assert motion.skeleton.names == tuple(labels)


@pytest.mark.parametrize(
    ("unit", "written", "scale"), [(0.001, "mm", 1), (1.0, "m", 1), (0.0254, "m", 0.0254)]
)
def test_another_reader_opens_our_trc(tmp_path, unit, written, scale):
    names = ("left hip", "b", "c", "d", "e", "rig:Épaule")
    motion = with_skeleton_fields(random_motion(0), names=names, metres_per_unit=unit)
    write_motion(motion, tmp_path / "a b.trc")
    (theirs := TRCData()).load(tmp_path / "a b.trc")
    assert (theirs["DataRate"], theirs["Units"], theirs["NumFrames"]) == (30, written, 5)
    assert theirs["Markers"] == ["left_hip", *names[1:]]
    expected = scale * motion.positions()
    assert_allclose(np.stack([theirs[x] for x in theirs["Markers"]], axis=1), expected, atol=1e-7)
    assert_allclose(read_motion(tmp_path / "a b.trc").positions(), expected, atol=1e-7)
