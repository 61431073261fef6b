import json
import subprocess
import sys

import numpy as np

import posejax
from experiments.main import main
from posejax.skeletons.layouts import LAYOUTS

# The synthetic body's joint that each of MediaPipe's is near, by the end of its name.
NEAR = {"shoulder": "Arm", "elbow": "ForeArm", "wrist": "Hand", "pinky": "WristEnd"}
NEAR |= {"index": "WristEnd", "thumb": "ThumbEnd", "hip": "UpLeg", "knee": "Leg", "ankle": "Foot"}
NEAR |= {"heel": "Foot", "foot_index": "ToeEnd"}


def mediapipe_frames():
    """In metres, with y down."""
    walk, joints = posejax.example_motion("walking")[:40], []
    for name in LAYOUTS["MediaPipe"].names:
        side, _, part = name.partition("_")
        joints.append(
            walk.skeleton.names.index(side.title() + NEAR[part] if part in NEAR else "Head")
        )
    offsets = np.random.default_rng(0).normal(0, 0.01, (33, 3))
    return walk.positions()[:, joints] * [1e-3, -1e-3, -1e-3] + offsets


def test_each_line_is_answered_through_a_pipe_before_the_next_is_sent():
    command = [
        sys.executable,
        "-m",
        "experiments.main",
        "--mode=stream",
        "--fps=25",
        "--region=0.8",
    ]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    frames = mediapipe_frames()
    with subprocess.Popen(command, **pipes) as process:

        def ask(line):
            process.stdin.write(line if isinstance(line, bytes) else json.dumps(line).encode())
            process.stdin.write(b"\r\n")
            process.stdin.flush()
            return json.loads(process.stdout.readline())

        assert "shows every joint" in ask({"positions": None})["error"]
        for number, frame in enumerate(frames[:30]):
            answer = ask({"positions": frame.tolist(), "time": number / 25})
        assert np.shape(answer["future"]) == (25, 33, 3) and np.shape(answer["radii"]) == (25, 33)
        assert np.abs(answer["future"][:3] - frames[30:33]).mean() < 0.02
        np.testing.assert_allclose(answer["pose"], frames[29], atol=0.01)

        for line, message in [
            (b"\xff{", "Line 32: this is not JSON"),
            (b"", "not JSON"),
            ({"position": []}, "'position' is not one of"),
            ([[1, 2, "3"]], "[x, y, z]"),
            ([[1, 2, 3]], "shape (33, 3)"),
            ({"positions": None, "time": "now"}, "number of seconds"),
            ({"positions": None, "time": 0}, "does not follow"),
        ]:
            assert message in ask(line)["error"]
        frame = frames[30].tolist()
        frame[15], frame[27] = None, [0, 0, 0]
        answer = ask({"positions": frame, "time": 1.2, "points": [frames[31, 0].tolist()]})
        assert answer["faults"] == {"impossible": 1, "swaps": 0, "jumps": 0}
        assert answer["clearance"][0] < 0.01 < answer["clearance"][5] and answer["time"] == 1.2
        rest, log = process.communicate()
    assert (process.returncode, rest) == (0, b"") and b"Traceback" not in log


def test_a_stream_that_cannot_start_says_so_before_it_reads(capsys):
    assert main(["--mode=stream"]) == 1
    assert "Give --fps" in capsys.readouterr().err
    assert main(["--mode=stream", "--fps=30", "--region=0.9", "--seconds=2"]) == 1
    assert "reach 1 s" in capsys.readouterr().err
