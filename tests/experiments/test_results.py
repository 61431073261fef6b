"""`--mode=results`: the stored scores, the pages that are made from them, and what is trained."""

import json
import re
import shutil
from pathlib import Path

import pytest

import posejax
from experiments.main import main
from experiments.tables import manual, markdown, plot, results
from experiments.tables.benchmarks import BUILT_IN
from experiments.tables.definitions import Row, TableSpec, horizons, needs_of
from experiments.tables.manual import ELEVEN, NINE, TABLES
from experiments.tables.store import Store
from posejax.runs import folder

ROOT = Path(__file__).parents[2]
MIXER = "mixer-h36m-quick"


@pytest.fixture
def checkout(tmp_path):
    shutil.copytree(ROOT / results.STORE, tmp_path / results.STORE)
    for page in results.PAGES:
        shutil.copy(ROOT / page, tmp_path / page)
    return tmp_path


@pytest.fixture
def small(checkout, monkeypatch):
    """A manual whose only row is `mixer:quick`, with made-up published figures."""
    (checkout / "h3.6m").mkdir()
    clean = manual.CLEAN.cut((0, -2), "mpjpe")
    tables = {"clean": clean}
    for module in (manual, results):
        monkeypatch.setattr(module, "TABLES", tables)
    (checkout / results.PAGES[0]).write_text(
        "".join(f"<!-- results: {name} -->\n<!-- end -->\n" for name in ("setup", "clean"))
    )
    shutil.rmtree(checkout / results.STORE)
    rebuild(checkout, version="0.3.0", workdir="lost")

    def publish(document):
        row = document["runs"][f"{MIXER}-seed0"] | {"seeds": 3, "train_seconds": 59}
        row["deviations"] = dict.fromkeys(row["scores"], 0.25)
        document |= {"runs": {}, "published": {MIXER: row}}

    edit(checkout, "scores.json", publish)
    return checkout


def edit(checkout, name, change):
    path = checkout / results.STORE / name
    change(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))


def page_of(checkout):
    return (checkout / results.PAGES[0]).read_text("utf-8")


def rebuild(checkout, *only, version="9.0", workdir="runs", data=True):
    """Returns the seeds that it ran. Each scores 50 + seed / 3 on the clean actions."""
    seeds = []

    def train(spec, settings, place):
        seeds.append(seed := int(settings["seed"]))

        def rows(value):
            return [
                {"metric": "mpjpe", "protocol": "windows256", "group": group, "frame": frame}
                | {"value": value + 1000 * (group not in NINE)}
                for group in (*ELEVEN, "mean")
                for frame in range(1, 26)
            ]

        recipe = posejax.recipe(spec, settings)
        folder.write(place / "config.json", {"started_by": version, "config": recipe.settings()})
        return {
            "eval": dict(recipe.eval),
            "protocols": ["windows256"],
            "metrics": rows(50 + seed / 3),
            "baseline": rows(99),
            "train_seconds": 100 + seed,
            "versions": {"posejax": version, "python": "3", "jax": "1"},
            "hardware": {"machine": "abacus", "cores": 2, "device": "cpu"},
        }

    results.rebuild(checkout / workdir, checkout if data else None, checkout, train, only)
    return seeds


def test_the_pages_and_the_plot_rebuild_with_no_runs_and_no_data(checkout):
    for page in results.PAGES:
        emptied = markdown.filled(checkout / page, dict.fromkeys(blocks_of(ROOT / page), ""))
        (checkout / page).write_text(emptied, "utf-8")
    assert main(["--mode=results", f"--output={checkout}", f"--workdir={checkout / 'runs'}"]) == 0
    assert not (checkout / "runs").exists()
    for page in results.PAGES:
        rebuilt, committed = ((root / page).read_text("utf-8") for root in (checkout, ROOT))
        assert rebuilt == committed, "Run `posejax --mode=results`, and commit the pages."
    assert (checkout / results.PLOT).read_bytes().startswith(b"\x89PNG")

    clean = page_of(ROOT).split("<!-- results: clean")[1].split("<!-- end")[0]
    lines = re.findall(r"\| `(\w+:\w+)`[^|]*\| (\d+) (s|minutes) \|(.*)\|", clean)
    assert len(lines) == len(manual.CLEAN.trained)
    panels = plot.accuracy(Store(checkout / results.STORE)).axes
    for axes, column in zip(panels, (3, 7), strict=True):
        points = {text.get_text(): text.xy for text in axes.texts}
        for spec, time, unit, cells in lines:
            minutes, error = points[spec]
            assert minutes * (60 if unit == "s" else 1) == pytest.approx(int(time), abs=0.51)
            assert error == pytest.approx(float(cells.split("|")[column].split()[0]), abs=0.0051)


def blocks_of(page):
    return set(re.findall(r"<!-- results: (\w+)", page.read_text("utf-8")))


def test_the_page_has_every_table_and_no_figure_outside_them():
    page = ROOT / "docs" / "results.md"
    assert blocks_of(page) == {*TABLES, "setup"}
    prose = markdown.filled(page, dict.fromkeys([*TABLES, "setup"], ""))
    assert not re.findall(r"(?<![\w.])\d*\.\d+(?![\w.])|\d%", prose)


def test_every_run_is_a_valid_recipe_and_nothing_else_is_stored():
    store, rows = Store(ROOT / results.STORE), needs_of(TABLES.values())
    jobs = [job for name, row in rows.items() for job in results.jobs(name, row)]
    for job in {job.name: job for job in jobs}.values():
        assert posejax.recipe(job.run.spec, job.settings).seed == job.seed
    assert store.runs.keys() <= {job.folder for job in jobs}
    assert store.published.keys() <= rows.keys()


def test_published_figures_stand_until_every_seed_has_been_run(small):
    assert rebuild(small) == []
    assert rebuild(small, "seed0", "seed1") == [0, 1]
    assert "| `mixer:quick`, 3 seeds | 59 s | 50.00 ± 0.25 |" in page_of(small)
    assert "3 of these are stored only as" in page_of(small)

    assert rebuild(small, "seed2") == [2]
    assert "| `mixer:quick`, 3 seeds | 101 s | 50.33 ± 0.33 |" in page_of(small)
    assert "- 3 runs: posejax 9.0" in page_of(small)
    assert "rounded" not in page_of(small)
    store = Store(small / results.STORE)
    assert not store.published
    stored = list(store.runs[f"{MIXER}-seed1"].scores.values())
    assert stored == pytest.approx([50 + 1 / 3] * 8, rel=1e-15)
    assert str(small) not in (small / results.STORE / "configs.json").read_text()
    # siMLPe has 10.12 at 80 ms and 103.35 at 1000 ms.
    readme = (small / "README.md").read_text("utf-8")
    assert "| `mixer:quick` | 101 s | 50.3 | 50.3 | 50.3 | -397.4 to 51.3% |" in readme
    assert "| zero-velocity | none | 99.0 |" in readme

    assert rebuild(small, "seed1", version="8.0", workdir="other") == [1]
    assert re.search(r"From posejax 8\.0, scored by \S+: `mixer:quick`, 3 seeds\.", page_of(small))


def test_only_missing_runs_are_trained(small):
    edit(small, "scores.json", lambda document: document.pop("published"))
    assert rebuild(small, "seed1") == [1]
    assert "Not run: `mixer:quick`, 3 seeds." in page_of(small)
    assert rebuild(small) == [0, 2]
    edit(small, "scores.json", lambda stored: stored["runs"][f"{MIXER}-seed2"]["scores"].popitem())
    assert rebuild(small) == [2]


def config_in(document):
    return next(value for key, value in document.items() if key.startswith("mixer"))["config"]


@pytest.mark.parametrize("field", ["method.cloning.steps", "eval.samples"])
def test_a_row_whose_settings_changed_is_marked_and_trained_again(small, capsys, field):
    def change(document):
        *parts, last = field.split(".")
        node = config_in(document)
        for part in parts:
            node = node[part]
        node[last] += 1

    edit(small, "configs.json", change)
    assert rebuild(small, data=False) == []
    assert f"{MIXER}-seed2" in capsys.readouterr().out
    assert "settings that have since changed: `mixer:quick`" in page_of(small)
    assert rebuild(small) == [0, 1, 2]
    assert "changed" not in page_of(small)


def test_a_new_field_at_its_default_is_no_change(small):
    def change(document):
        del config_in(document)["precision"], config_in(document)["eval"]["samples"]

    edit(small, "configs.json", change)
    assert rebuild(small) == []


def test_scoring_again_keeps_the_time_of_the_same_training(small, monkeypatch):
    monkeypatch.setattr(folder, "is_finished", lambda _: True)
    for _ in range(2):
        rebuild(small, MIXER, version="0.3.0")
        assert "| 59 s | 50.33 ± 0.33 |" in page_of(small)
    assert Store(small / results.STORE).runs[f"{MIXER}-seed2"].train_seconds == 102
    rebuild(small, MIXER, version="9.0")
    assert "| 101 s |" in page_of(small)


def test_a_finished_run_of_an_old_version_is_scored_and_not_trained(small, monkeypatch):
    columns = horizons(BUILT_IN, "windows8", "mpjpe", (400,))
    monkeypatch.setitem(
        manual.TABLES, "clean", TableSpec(BUILT_IN, columns, [Row("dct_gcn:smoke")])
    )
    run = small / "runs" / "dct_gcn-builtin-smoke-seed0"
    shutil.copytree(ROOT / "tests" / "fixtures" / "version1" / "dct_gcn", run)
    monkeypatch.setattr("experiments.cli.tables.run_config", None)
    assert (
        main(["--mode=results", f"--output={small}", f"--workdir={run.parent}", "--only=gcn"]) == 0
    )
    record, training = (
        Store(small / results.STORE).runs[run.name],
        folder.read(run / "training.json"),
    )
    assert record.trained_by == training["versions"]["posejax"] != posejax.__version__
    assert record.scored_by == posejax.__version__
    scored = folder.read(run / "results.json")["metrics"]
    (value,) = (row["value"] for row in scored if (row["group"], row["frame"]) == ("mean", 10))
    assert list(record.scores.values()) == [value]
    assert f"| {value:.1f} |" in page_of(small)


def test_the_benchmark_gives_simlpe_its_time(small):
    (small / "runs").mkdir()
    (small / "runs" / results.BENCHMARK).write_text('{"simlpe": 0.9}')
    for workdir in ("runs", "empty"):
        rebuild(small, workdir=workdir)
        assert "| 10.0 hours, estimated |" in (small / "README.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("flag", "scores", "message"),
    [
        ("--only=cmu", None, "need cmu_mocap in the folder that --data names"),
        ("--only=mixxer", None, f"{MIXER}-seed0"),
        ("--config.seed=1", None, "Leave out --config.seed"),
        ("--only=circle", "<<<<<<< HEAD", "restore it with git"),
        ("--only=circle", '{"format_version": 1, "runs": {"a": {}}}', "scores.json is damaged"),
        ("--only=circle", '{"format_version": 2}', "scores.json has format version 2"),
    ],
)
def test_a_mistake_is_named_before_anything_trains(checkout, capsys, flag, scores, message):
    if scores:
        (checkout / results.STORE / "scores.json").write_text(scores)
    flags = [f"--output={checkout}", f"--data={checkout}", f"--workdir={checkout / 'runs'}"]
    assert main(["--mode=results", *flags, flag]) == 1
    assert message in capsys.readouterr().err
    assert not (checkout / "runs").exists()
