"""Stages that were renamed after 0.3.0."""

import shutil
from pathlib import Path

from posejax.training.checkpoints import Checkpoints, Snapshot

STORED = Path(__file__).parents[1] / "fixtures" / "version2" / "wgail"


def test_an_old_checkpoint_opens_with_todays_stage_names(tmp_path):
    with Checkpoints(shutil.copytree(STORED, tmp_path / "run")) as checkpoints:
        snapshot = checkpoints.restore()
    names = ["bc", "wgail", "long_horizon"]
    assert [record["name"] for record in snapshot.records] == names
    assert {label.split("/")[0] for label in snapshot.curves} == set(names)
    assert snapshot.curves["long_horizon/error"]


def test_a_new_checkpoint_keeps_a_users_own_stage_names(tmp_path):
    own = Snapshot(curves={"refine/loss": [[1, 0.5]]}, records=[{"name": "refine"}])
    with Checkpoints(tmp_path) as checkpoints:
        checkpoints.save(own)
        assert checkpoints.restore() == own
