import csv
import json

import pytest
from PIL import Image

from experiments.cli.configs import load_config
from experiments.tables.benchmarks import BENCHMARKS, CMU, H36M
from experiments.tables.build import TABLES, build_table
from experiments.tables.compare import compare
from experiments.tables.quoted import quoted_mean, read_published, read_quotes
from posejax.errors import PosejaxError

ELEVEN = [
    a for a in H36M.actions if a not in ("directions", "discussion", "sittingdown", "waiting")
]
FIVE = ["basketball", "jumping", "running", "soccer", "walking"]
GROUPS = {"h36m": ELEVEN, "cmu": FIVE, "pw3d": ["all"]}
OF_ONE_PAPER = [name for name in TABLES if not name.startswith("dlow")]
PATH = {"data.path": "somewhere"}


def results(settings, groups=None, protocols=None):
    """A run that scores frame + seed + 100 on walking and frame + seed elsewhere."""
    seed, name = int(settings.get("seed", 0)), settings.get("data.name", "h36m")
    benchmark, groups = BENCHMARKS[name], groups or GROUPS[name]
    units, frames = {"mpjpe": "mm"}, range(1, int(settings.get("eval.frames", 25)) + 1)
    if settings.get("features") != "positions":
        units["angle_error"] = "rad"
    data = {"name": name, "fps": benchmark.fps, "synthetic": False, "missing": [], "notes": []}
    document = {"format_version": 1, "train_seconds": 60.0, "data": data}
    protocols = protocols or [benchmark.protocol]
    extras = {group: 100 * (group == "walking") for group in groups}
    extras["mean"] = sum(extras.values()) / len(groups)
    if "env" in settings:
        units, frames, protocols = {"r_mse": "range²", "s_mse": "range²"}, [None], ["samples256"]
        extras = {"mean": 0.002}
        made_up = {**data, "name": "synthetic", "synthetic": True}
        document |= {
            "env": settings["env"],
            "data": made_up if settings["env"] == "motion" else None,
        }

    def rows(offset):
        return [
            {"split": "test", "metric": metric, "protocol": protocol, "group": group}
            | {"frame": frame, "ms": frame and 1000 * frame / benchmark.fps}
            | {"value": float((frame or 0) + extra + offset)}
            for metric in units
            for protocol in protocols
            for group, extra in extras.items()
            for frame in frames
        ]

    baseline = rows(-0.001 if "env" in settings else 1000)
    return document | {
        "units": units,
        "protocols": protocols,
        "metrics": rows(seed),
        "baseline": baseline,
    }


def build(name, workdir, overrides=PATH, seeds=(0,), only=(), fake=results, own=()):
    """Builds a table, and returns each folder's config and settings."""
    calls = {}

    def train(spec, settings, folder):
        assert folder.parent == workdir / "runs"
        assert folder.name not in calls
        calls[folder.name] = spec, settings
        return fake(settings)

    build_table(
        name,
        workdir,
        preset="cpu",
        seeds=seeds,
        overrides=overrides,
        train=train,
        only=only,
        own=own,
    )
    return calls


def records(path, *key):
    with path.open(encoding="utf-8") as file:
        return {tuple(row[field] for field in key): row for row in csv.DictReader(file)}


def cells(path):
    return records(path, "metric", "group", "method", "column")


@pytest.mark.parametrize(
    ("paper", "tables", "metric", "method", "actions", "expected"),
    [
        (
            "wgail",
            (3, 2, 1),
            "angle_error",
            "BC + WGAIL-div",
            ELEVEN,
            (0.318, 0.570, 0.901, 1.022, 1.583),
        ),
        ("dct_gcn", [1], "angle_error", "Residual sup.", ELEVEN, (0.383, 0.711, 1.057, 1.182)),
        ("dct_gcn", [1], "angle_error", "DCT-GCN", ELEVEN, (0.283, 0.513, 0.839, 0.954)),
        ("dct_gcn", [2], "mpjpe", "DCT-GCN 3D", ELEVEN, (12.6, 25.3, 51.2, 61.4)),
        ("dct_gcn", [4], "angle_error", "DCT-GCN", FIVE, (0.296, 0.460, 0.790, 0.886, 1.294)),
        ("dct_gcn", [4], "mpjpe", "DCT-GCN 3D", FIVE, (15.1, 26.0, 45.8, 55.4, 97.3)),
        ("dct_gcn", [4], "mpjpe", "DCT-GCN 3D", CMU.actions, (11.5, 20.4, 37.8, 46.8, 96.5)),
    ],
)
def test_quoted_figures_average_to_the_known_means(
    paper, tables, metric, method, actions, expected
):
    quotes, columns = read_quotes(paper, tables), ("80", "160", "320", "400", "1000")
    means = [quoted_mean(quotes, metric, method, actions, c) for c in columns[: len(expected)]]
    assert means == pytest.approx(expected, abs=0.051 if metric == "mpjpe" else 0.00051)


@pytest.mark.parametrize("name", OF_ONE_PAPER)
def test_every_table_asks_for_real_configs_and_quotes_each_method(tmp_path, name):
    calls = build(
        name, tmp_path, fake=lambda s: results(s, BENCHMARKS[s.get("data.name", "h36m")].actions)
    )
    for spec, settings in calls.values():
        assert load_config(spec, settings).preset in ("cpu", "adversarial_only")
    rows = cells(tmp_path / f"{name}.csv").values()
    methods = {(row["metric"], row["method"]) for row in rows}
    quoted = {(row["metric"], row["method"]) for row in rows if row["quoted"]}
    assert {method for _, method in methods - quoted} <= {"zero-velocity", "experts"}
    assert all(row["ours"] for row in rows)
    assert all(
        "quoted" in (tmp_path / f"{name}.{kind}").read_text("utf-8") for kind in ("md", "tex")
    )


def test_both_means_cover_the_same_actions(tmp_path, capsys):
    build("dct_gcn_3", tmp_path, seeds=(0, 2, 4))
    table = cells(tmp_path / "dct_gcn_3.csv")
    cell = table["angle_error", "mean of 3", "DCT-GCN", "560 ms"]
    assert float(cell["ours"]) == pytest.approx(14 + 2 + 100 / 3)
    assert float(cell["quoted"]) == pytest.approx((0.65 + 0.76 + 0.87) / 3, abs=5e-4)
    assert float(table["mpjpe", "eating", "zero-velocity", "1000 ms"]["ours"]) == 1025
    printed = " ".join(capsys.readouterr().out.split())
    assert "49.333 ± 2.000 [0.760]" in printed
    assert "3 of this table's 4 actions. Missing: discussion." in printed


def test_a_printed_mean_never_stands_beside_a_mean_of_fewer_actions(tmp_path):
    build("wgail_4", tmp_path)
    table = cells(tmp_path / "wgail_4.csv")
    three, four = (table["angle_error", f"mean of {n}", "BC", "1000 ms"] for n in (3, 4))
    assert (three["quoted"], four["ours"], four["quoted"]) == ("", "", "1.38")


def test_cmu_needs_no_path_and_shows_true_times(tmp_path):
    build("dct_gcn_4", tmp_path, {})
    cell = cells(tmp_path / "dct_gcn_4.csv")[
        "mpjpe", "soccer", "DCT-GCN 3D", "417 ms (papers: 1000)"
    ]
    assert (float(cell["ours"]), cell["quoted"]) == (25, "117.5")


def test_tables_share_a_folder_exactly_when_they_share_a_run(tmp_path):
    seen = {}
    for name in OF_ONE_PAPER:
        for folder, call in build(name, tmp_path).items():
            assert seen.setdefault(folder, call) == call
    assert len({(spec, *sorted(settings.items())) for spec, settings in seen.values()}) == len(seen)
    assert "dct_gcn-h36m-cpu-angles-stride=25-seed0" in seen


def test_flags_reach_every_run_but_leave_the_ablations_alone(tmp_path):
    calls = build("wgail_4", tmp_path, {**PATH, "method.cloning.steps": "7"})
    assert [settings["method.cloning.steps"] for _, settings in calls.values()] == ["7", "0", "7"]
    assert [spec for spec, _ in calls.values()][1:] == ["wgail:adversarial_only", "wgail:cpu"]
    assert "supervised term" in (tmp_path / "wgail_4.md").read_text("utf-8")
    assert "--config.method.cloning.steps=7" in (tmp_path / "wgail_4.md").read_text("utf-8")


def test_some_runs_of_an_environment_table(tmp_path, capsys):
    calls = build("cvae_gail_1", tmp_path, only=["circle-full", "motion-full"])
    assert ["data.path" in settings for _, settings in calls.values()] == [False, True]
    printed = " ".join(capsys.readouterr().out.split())
    assert "cVAE-GAIL 2.000 [0.156] – [0.040] 2.000 [5.481] – [245.541] experts 1.000 –" in printed
    assert "synthetic" in printed


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("wgail1", {}, "Did you mean wgail_1"),
        ("wgail_1", {"overrides": {}}, "needs Human3.6M"),
        ("wgail_1", {"overrides": {**PATH, "data.name": "cmu"}}, "not cmu"),
        ("wgail_1", {"overrides": {**PATH, "seed": "1"}}, "--seeds"),
        ("wgail_2", {"overrides": {**PATH, "eval.frames": "10"}}, "at frame 25"),
        ("wgail_1", {"only": ["gcn"]}, "wgail-h36m-cpu"),
        ("wgail_1", {"fake": lambda s: results(s, ["posing"])}, "none of this table's actions"),
        ("wgail_1", {"fake": lambda s: results(s, protocols=["all"])}, "under windows8"),
        ("wgail_1", {"fake": lambda s: results({"data.name": "cmu"})}, "at 60 Hz"),
    ],
)
def test_a_table_that_cannot_be_made_is_refused(tmp_path, name, options, message):
    with pytest.raises(PosejaxError, match=message):
        build(name, tmp_path, **options)
    assert not list(tmp_path.iterdir())


def many_futures(settings, clips=58, samples=50):
    """A run whose every metric is 0.3 + seed / 10, beside a baseline with an ade of 0.5905."""

    def rows(values):
        place = {"split": "test", "protocol": "dlow", "group": "mean", "frame": None, "ms": None}
        return [place | {"metric": metric, "value": value} for metric, value in values.items()]

    name, metrics = settings["data.name"], ("ade", "fde", "apd", "cmd")
    data = {"fps": BENCHMARKS[name].fps, "clips": {"test": clips}, "missing": [], "notes": []}
    return {
        "train_seconds": 60.0,
        "eval": {"samples": samples},
        "data": data | {"name": name, "synthetic": False},
        "units": dict.fromkeys(metrics, "m"),
        "metrics": rows(dict.fromkeys(metrics, 0.3 + int(settings["seed"]) / 10)),
        "baseline": rows({"ade": 0.5905, "fde": 0.8752}),
    }


def test_the_literature_stands_over_our_rows(tmp_path, capsys):
    calls = build("dlow_h36m", tmp_path, seeds=(0, 2), fake=many_futures)
    assert "sampler-h36m_positions-cpu-dlow-seed2" in calls
    for spec, settings in calls.values():
        assert load_config(spec, settings).eval.protocols == ("dlow",)
    printed = " ".join(capsys.readouterr().out.split())
    assert "zero-velocity 0.591 [0.597] 0.875 [0.884]" in printed
    assert "SLD [0.348] [0.436] [8.741] – " in printed
    assert "sampler 0.400 ± 0.141" in printed
    for kind in ("md", "tex"):
        text = (tmp_path / f"dlow_h36m.{kind}").read_text("utf-8").replace("\\", "")
        assert "lacks 1 of the 59 test clips" in text
        assert "about 1.1% easier" in text
    table = records(tmp_path / "dlow_h36m.csv", "method", "metric")
    assert (table["CoMusion", "cmd"]["ours"], table["CoMusion", "cmd"]["quoted"]) == ("", "3.202")


def test_a_users_config_stands_as_a_row_under_each_metric(tmp_path):
    (path := tmp_path / "mine.py").write_text("from experiments.mixer import get_config")
    spec = f"{path}:quick"
    calls = build("dct_gcn_5", tmp_path, own=[spec])
    for features in ("angles", "positions"):
        own, settings = calls[f"mine.py-pw3d-quick-eval.frames=30-{features}-seed0"]
        assert load_config(own, settings).features == features
    assert "dct_gcn-pw3d-cpu-eval.frames=30-angles-stride=30-seed0" in calls
    table = cells(tmp_path / "dct_gcn_5.csv")
    ours = [(key[0], row["ours"], row["quoted"]) for key, row in table.items() if key[2] == spec]
    assert {("angle_error", "30.000000", ""), ("mpjpe", "30.000000", "")} <= set(ours)
    with pytest.raises(PosejaxError, match="cannot take this table's settings"):
        build("cvae_gail_1", tmp_path, own=[spec], fake=None)


def test_only_can_pick_a_seed(tmp_path):
    calls = build("dlow_h36m", tmp_path, seeds=(0, 2), only=["seed2"], fake=many_futures)
    assert {settings["seed"] for _, settings in calls.values()} == {"2"}
    assert "the cpu preset, seed 2;" in (tmp_path / "dlow_h36m.md").read_text("utf-8")


def test_the_notes_follow_the_data_and_the_runs(tmp_path):
    build("dlow_h36m", tmp_path, only=["hpgan"], fake=lambda s: many_futures(s, 59, samples=10))
    text = (tmp_path / "dlow_h36m.md").read_text("utf-8")
    assert "lacks" not in text
    assert "hpgan drew 10 samples, not 50" in text
    build("dlow_humaneva", tmp_path, only=["hpgan"], fake=lambda s: many_futures(s, 40))
    text = (tmp_path / "dlow_humaneva.md").read_text("utf-8")
    assert "With no second source: HumanMAC, SLD." in text
    assert "lacks 1 of the 41 test clips.\n" in text
    assert read_published("humaneva")[1] == ("SLD", {"ade": "0.193", "fde": "0.209"})


def test_no_name_lists_the_tables(tmp_path, capsys):
    assert not build("", tmp_path)
    assert set(TABLES) <= set(capsys.readouterr().out.split())


def save_runs(parent, documents):
    for name, document in documents.items():
        (parent / name).mkdir(parents=True)
        (parent / name / "results.json").write_text(json.dumps(document))
    return [parent / name for name in documents]


def test_compare_puts_runs_side_by_side(tmp_path, capsys):
    runs = {"=a/run": results({}), "b/run": results({"seed": 1, "features": "positions"})}
    compare(save_runs(tmp_path, runs), tmp_path)
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["b/run", "12.1", "14.1", "18.1", "20.1", "24.1", "35.1"] in lines
    assert [line[0] for line in lines if line].count("zero-velocity") == 2
    table = records(tmp_path / "compare.csv", "run", "metric", "group", "frame")
    assert float(table["'=a/run", "angle_error", "walking", "3"]["value"]) == 103
    with Image.open(tmp_path / "compare.png") as plot:
        assert plot.width > 500


def test_compare_takes_metrics_without_a_horizon(tmp_path, capsys):
    runs = {name: results({"env": "circle", "seed": seed}) for seed, name in enumerate("ab")}
    compare(save_runs(tmp_path, runs), tmp_path)
    assert "r_mse in range² 0.002000 1.002000 0.001000" in " ".join(capsys.readouterr().out.split())
    assert (tmp_path / "compare.png").exists()


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (
            results({}, protocols=["all", "windows8"]),
            "(?s)windows8 in a; all in b.*--protocol=windows8",
        ),
        (results({"data.name": "cmu"}), "(?s)dataset: h36m in a; cmu in b.*rate: 25 Hz in a; 60"),
        (results({}, ["walking"]), r"groups: .* \(walking\) in b"),
        (results({}) | {"units": {"mpjpe": "file units"}}, "mm in a; file units in b"),
        (results({}) | {"data": results({})["data"] | {"fingerprint": "f00"}}, "h36m f00 in b"),
        (results({}) | {"windows": {"windows8": 3}}, "windows of windows8"),
        ({"format_version": 1}, "has no 'metrics'"),
    ],
)
def test_compare_refuses_runs_that_were_scored_differently(tmp_path, other, message):
    with pytest.raises(PosejaxError, match=message):
        compare(save_runs(tmp_path, {"a": results({}), "b": other}), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_compare_under_a_chosen_protocol(tmp_path):
    runs = {"a": results({}), "b": results({}, protocols=["all", "windows8"])}
    folders = save_runs(tmp_path, runs)
    compare(folders, tmp_path, protocol="windows8")
    assert set(records(tmp_path / "compare.csv", "protocol")) == {("windows8",)}
    with pytest.raises(PosejaxError, match="scored under windows8, not all"):
        compare(folders, tmp_path, protocol="all")
    with pytest.raises(PosejaxError, match=r"has no results\.json"):
        compare([tmp_path], tmp_path)
