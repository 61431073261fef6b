"""`--mode=results`, with made-up scores in place of training."""

import re
import shutil
from pathlib import Path

import pytest

import posejax
from experiments.main import main
from experiments.results import build, markdown, plot
from experiments.results.catalogue import TABLES
from experiments.results.columns import ELEVEN, NINE
from experiments.results.definitions import SOURCES
from posejax import PosejaxError
from posejax.runs import folder

ROOT = Path(__file__).parents[2]


@pytest.fixture
def checkout(tmp_path):
    for page in build.PAGES:
        (tmp_path / page).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / page, tmp_path / page)
    (tmp_path / SOURCES["h36m"]).mkdir()
    return tmp_path


def rebuild(checkout, *only, version=posejax.__version__):
    """Scores 50 + seed on the clean actions, and far worse on the others."""
    calls = []

    def train(spec, settings, workdir):
        calls.append(workdir.name)
        protocols, seed = settings["eval.protocols"].split(","), int(settings["seed"])

        def rows(value):
            return [
                {"metric": "mpjpe", "protocol": protocol, "group": group, "frame": frame}
                | {"value": value + 1000 * (group not in NINE)}
                for protocol in protocols
                for group in (*ELEVEN, "mean")
                for frame in range(1, 26)
            ]

        results = {"config": spec, "data": None, "eval": {"split": "test"}, "protocols": protocols}
        results |= {"metrics": rows(50 + seed), "baseline": rows(99), "train_seconds": 60 + seed}
        results["versions"] = {"posejax": version, "python": "3", "jax": "1"}
        results["hardware"] = {"machine": "abacus", "cores": 2, "device": "cpu"}
        workdir.mkdir(parents=True)
        folder.write(workdir / "config.json", {"started_by": version, "data_fingerprint": ""})
        folder.write(workdir / "results.json", results)
        return results

    build.rebuild(checkout / "runs", checkout, checkout, train, only)
    return calls


def test_pages_are_rewritten_from_the_folders_and_finished_runs_are_skipped(checkout):
    assert len(rebuild(checkout, "mixer-h36m-quick-seed")) == 3
    page, readme = ((checkout / name).read_text() for name in build.PAGES)
    assert "| `mixer:quick`, 3 seeds | 61 s | 51.00 ± 1.00 |" in page
    assert re.search(r"Not run: .*`mixer:cpu`, 3 seeds", page)
    # siMLPe has 10.12 at 80 ms and 103.35 at 1000 ms.
    assert "| `mixer:quick` | 61 s | 51.0 | 51.0 | 51.0 | -404.0 to 50.7% |" in readme
    assert "| zero-velocity | none | 99.0 |" in readme
    assert (checkout / build.PLOT).stat().st_size > 1000
    assert rebuild(checkout, "mixer-h36m-quick-seed") == []
    assert [(checkout / name).read_text() for name in build.PAGES] == [page, readme]

    finished = {run.name: folder.read(run / "results.json") for run in checkout.glob("runs/*")}
    labels = {text.get_text(): text.xy for text in plot.accuracy(finished, 200).axes[1].texts}
    assert labels["mixer:quick"] == pytest.approx((61 / 60, 51))

    (checkout / "runs" / build.BENCHMARK).write_text('{"simlpe": 0.9}')
    rebuild(checkout, "mixer-h36m-quick-seed")
    assert "| 10.0 hours, estimated |" in (checkout / "README.md").read_text()


def test_runs_of_another_version_are_refused(checkout):
    rebuild(checkout, "mixer-h36m-quick-seed0", version="0.2.0")
    with pytest.raises(PosejaxError, match="all results must come from"):
        rebuild(checkout, "mixer-h36m-quick-seed1")


def test_missing_data_is_named_before_anything_trains(checkout, capsys):
    flags = [f"--output={checkout}", f"--data={checkout}", f"--workdir={checkout / 'runs'}"]
    assert main(["--mode=results", *flags]) == 1
    assert "need cmu_mocap in the folder that --data names" in capsys.readouterr().err
    assert not (checkout / "runs").exists()


def test_every_run_is_a_valid_recipe():
    for spec, _, settings in build.jobs().values():
        assert posejax.recipe(spec, settings).seed == int(settings["seed"])


def test_the_page_has_every_table_and_no_figure_outside_them():
    page = ROOT / "docs" / "results.md"
    assert set(re.findall(r"<!-- results: (\w+)", page.read_text())) == {*TABLES, "setup"}
    prose = markdown.filled(page, dict.fromkeys([*TABLES, "setup"], ""))
    assert not re.findall(r"(?<![\w.])\d*\.\d+(?![\w.])|\d%", prose)
