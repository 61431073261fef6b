import pytest

from experiments.benchmarks.accuracy import ACTIONS, plot, read_points
from posejax import PosejaxError
from posejax.runs import folder as run_folder


def finished(folder, seconds, error, split="test"):
    """A run on a complete copy, which does far worse on an action that is not quoted."""
    errors = dict.fromkeys(ACTIONS, error) | {"waiting": 1000.0}
    head = {"split": split, "metric": "mpjpe", "protocol": "windows256"}
    rows = [
        {**head, "group": group, "frame": frame, "value": value + frame}
        for group, value in errors.items()
        for frame in (10, 25)
    ]
    results = {"config": "mixer", "preset": "cpu", "train_seconds": seconds, "metrics": rows}
    folder.mkdir()
    run_folder.write(folder / "results.json", results | {"data": {"name": "h36m"}})
    return folder


def test_seeds_are_averaged_over_the_quoted_actions(tmp_path):
    points = read_points([finished(tmp_path / "a", 60, 40.0), finished(tmp_path / "b", 180, 50.0)])
    assert points == {("mixer", "cpu"): (2.0, [55.0, 70.0])}
    labels = {text.get_text(): text.xy for text in plot(points).axes[1].texts}
    assert labels["mixer:cpu"] == (2.0, 70.0)


def test_validation_scores_are_not_set_beside_quoted_test_scores(tmp_path):
    with pytest.raises(PosejaxError, match="--mode=eval"):
        read_points([finished(tmp_path / "a", 60, 40.0, "validation")])
