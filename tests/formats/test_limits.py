"""Every reader keeps to every limit that the manual states."""

import json

import numpy as np
import pytest

from posejax import PosejaxError
from posejax.formats import limits
from posejax.formats.files import read_motions
from tests.formats import samples
from tests.formats.test_mutations import VALID, save


@pytest.mark.parametrize("name", [name for name in VALID if name != "a.asf"])
def test_one_more_than_a_limit_is_refused(tmp_path, monkeypatch, name):
    save(tmp_path, "a.asf", samples.ASF)
    path = save(tmp_path, name, VALID[name])
    motions = read_motions(path, fps=30)
    amounts = {
        "MAX_FRAMES": max(map(len, motions)),
        "MAX_JOINTS": max(len(motion.skeleton) for motion in motions),
        "MAX_JOINT_FRAMES": sum(len(motion) * len(motion.skeleton) for motion in motions),
        "MAX_CLIPS": 1,
        "MAX_BYTES": 50,
    }
    if name in ("lists.pkl", "a.json"):  # Two frames of too many joints are read as two joints.
        del amounts["MAX_JOINTS"]
    for limit, amount in amounts.items():
        with monkeypatch.context() as patch, pytest.raises(PosejaxError, match="past the limit"):
            patch.setattr(limits, limit, amount - 1)
            read_motions(path, fps=30)


def test_people_in_an_array_are_counted_without_its_padding(tmp_path):
    people = np.concatenate([samples.WALK, samples.WALK[::-1]]) + np.arange(33)[:, None, None, None]
    np.save(path := tmp_path / "crowd.npy", people)
    with pytest.raises(PosejaxError, match="33 people is past the limit of 32"):
        read_motions(path, fps=30)
    people[2:] = 0
    np.save(path, people)
    assert len(read_motions(path, fps=30)) == 2


@pytest.mark.parametrize("layout", ["dict", "samples"])
def test_clips_within_one_array_are_counted(tmp_path, layout):
    count, clip = limits.MAX_CLIPS + 1, samples.WALK[:2]
    if layout == "dict":
        arrays = {"positions_3d": {f"clip{n}": clip for n in range(count)}}
    else:
        arrays = {
            "motion": np.tile(clip.transpose(1, 2, 0), (count, 1, 1, 1)),
            "lengths": [2] * count,
        }
    np.savez(path := tmp_path / "clips.npz", **arrays)
    with pytest.raises(PosejaxError, match="10,001 clips is past the limit"):
        read_motions(path, fps=30)


def test_tracks_past_the_limit_are_not_dropped_in_silence(tmp_path, caplog):
    frames = [
        {"instances": [{"keypoints": samples.WALK[0].tolist(), "track_id": n}]} for n in range(33)
    ]
    (path := tmp_path / "video.json").write_text(json.dumps(frames))
    assert len(read_motions(path, fps=30)) == 32
    assert "has 33 tracks" in caplog.text
