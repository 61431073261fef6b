"""However a valid file is damaged, reading it ends in motions or a short refusal."""

import json
import pickle
import random
import re
import tracemalloc

import numpy as np
import pytest

from posejax.errors import PosejaxError
from posejax.formats.files import is_motion_file, read_motions
from posejax.formats.npz import format_npz
from tests.formats import samples
from tests.formats.samples import CASES, NAMES, WALK, expmap_text, ntu_text, save, table
from tests.formats.test_scenes import SLIDE, gltf

ROUNDS = 40
MAX_MEMORY = 2**27

ACTOR = [np.ones((2, 72))]
VALID = {
    "a.bvh": samples.BVH,
    "a.amc": samples.AMC,
    "a.asf": samples.ASF,
    "a.csv": samples.CSV,
    "bare.csv": table([], WALK[:5].reshape(5, -1)),
    "a.tsv": table([["FREQUENCY", 30], ["MARKER_NAMES", *NAMES]], WALK[:3].reshape(3, -1), "\t"),
    "h36m.txt": expmap_text(np.ones((2, 99))),
    "cmu.txt": expmap_text(np.ones((2, 117))),
    "a.skeleton": ntu_text([{1: np.ones((25, 3))}] * 2),
    "a.npy": samples.npy(WALK[:5]),
    "a.npz": format_npz(samples.random_motion(0), "a.npz"),
    "3dpw.pkl": pickle.dumps({"poses": ACTOR, "jointPositions": ACTOR}, protocol=2),
    "lists.pkl": pickle.dumps({"a": {"joints": WALK[:2].tolist(), "fps": 30}}, protocol=0),
    "a.gltf": gltf(*SLIDE)[0],
    "a.json": json.dumps({"xyz": WALK[:2].tolist(), "fps": 9, "parents": samples.PARENTS}),
    "smpl.json": json.dumps({"poses": [[1] * 66], "trans": [[0, 1, 0]], "mocap_framerate": 30}),
}
# The first rows are enough, and leave more of the damage to the header.
VALID |= {
    name: "".join((CASES / name).read_text().splitlines(keepends=True)[:lines])
    for name, lines in {
        "markers.trc": 9,
        "vicon_with_angles.csv": 8,
        "motive_bones.csv": 10,
        "freemocap_empty_timestamp.csv": 19,
        "mediapipe_numbered.csv": 4,
    }.items()
}
VALID |= {
    name: (CASES / name).read_bytes()
    for name in (
        *("skeleton.glb", "dict_results.npy", "aist_style.pkl", "walk.vrma", "no_rate.trc"),
        *("pickled/wham_output.pkl", "pickled/wham_compressed.pkl", "pickled/hmr4d_results.pt"),
    )
}
KINECT = json.loads((CASES / "kinect_bodies.json").read_text())
VALID["kinect.json"] = json.dumps(KINECT | {"frames": KINECT["frames"][:3]})
VALID["tracks.json"] = json.dumps(
    {
        "names": NAMES,
        "parent_indices": samples.PARENTS,
        "person1": {"joints": WALK[:5].tolist(), "frame_ids": [0, 1, 2, 4, 5]},
    }
)
MMPOSE = json.loads((CASES / "mmpose_style.json").read_text())
VALID["mmpose.json"] = json.dumps(MMPOSE | {"instance_info": MMPOSE["instance_info"][:3]})

WORDS = b'0 -1 1 3 1e-320 1e-9 1e9 1e308 99999999999999999999 nan inf null true "" [] {} x'.split()


def mutated(data, rng):
    """One cut, splice, flipped byte, swapped word, or lost or doubled line."""
    at, length = rng.randrange(len(data) + 1), rng.choice([1, 2, 8, 60])
    words = list(re.finditer(rb'-?\d[\d.]*|"\w*"|[A-Za-z]+|\[[^][]*\]', data))
    lines = data.splitlines(keepends=True) or [b""]
    line = rng.randrange(len(lines))
    match rng.randrange(8):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + rng.randbytes(rng.randrange(3)) + data[at + length :]
        case 2:
            return data[:at] + rng.randbytes(1) + data[at + 1 :]
        case 3:
            return b"".join(
                lines[:line] + lines[line : line + 1] * rng.choice([0, 2]) + lines[line + 1 :]
            )
    word = rng.choice(words) if words else re.match(b"", data)
    new = rng.choice(WORDS)
    # Padding keeps the lengths that a binary file states.
    return data[: word.start()] + new.ljust(len(word[0])) + data[word.end() :]


def outcome(folder, name, seed):
    """How many motions, or 0 for a refusal."""
    rng, data = random.Random(seed), VALID[name]
    data = data.encode() if isinstance(data, str) else data
    for _ in range(rng.randint(1, 3) if seed else 0):
        data = mutated(data, rng)
    save(folder, "a.asf", samples.ASF)
    take, path = save(folder, "a.amc", samples.AMC), save(folder, name, data)
    assert is_motion_file(path) in (True, False)
    try:
        motions = read_motions(take if name == "a.asf" else path, fps=30)
    except PosejaxError as refusal:
        assert str(folder) in str(refusal)
        assert len(str(refusal).replace(str(folder), "")) < 400
        return 0
    assert motions
    assert all(len(motion) and np.isfinite(motion.positions()).all() for motion in motions)
    return len(motions)


@pytest.mark.parametrize("name", VALID)
def test_damage_gives_a_refusal_or_finite_poses(tmp_path, name):
    assert outcome(tmp_path, name, seed=0)
    tracemalloc.start()
    try:
        outcomes = [outcome(tmp_path, name, seed) for seed in range(1, ROUNDS)]
        assert tracemalloc.get_traced_memory()[1] < MAX_MEMORY
    finally:
        tracemalloc.stop()
    assert 0 in outcomes
