"""What a paper's module declares: its tables, the runs behind them and where they are scored."""

import dataclasses
from collections.abc import Mapping, Sequence


@dataclasses.dataclass(frozen=True)
class PaperBenchmark:
    """A dataset as the papers use it.

    Attributes:
        name: its `--config.data.name`.
        title: its name in prose.
        protocol: the test windows.
        fps: its true rate.
        labelled_fps: the rate that the papers' column headings assume.
        actions: the test groups of a complete copy; empty if only their mean is printed.
        downloads: whether it needs no path.
    """

    name: str
    title: str
    protocol: str
    fps: float
    labelled_fps: float
    actions: tuple[str, ...] = ()
    downloads: bool = False

    def frame(self, label: int) -> int:
        """The frame under the papers' heading of `label` ms."""
        return round(label * self.labelled_fps / 1000)

    def heading(self, frame: int) -> str:
        true, label = (f"{1000 * frame / fps:.0f}" for fps in (self.fps, self.labelled_fps))
        return f"{true} ms" if true == label else f"{true} ms (papers: {label})"


FOUR_ACTIONS = ("walking", "eating", "smoking", "discussion")
_OTHER_ACTIONS = (
    *("directions", "greeting", "phoning", "posing", "purchases", "sitting", "sittingdown"),
    *("takingphoto", "waiting", "walkingdog", "walkingtogether"),
)
_CMU_ACTIONS = (
    *("basketball", "basketball_signal", "directing_traffic", "jumping", "running", "soccer"),
    *("walking", "washwindow"),
)

H36M = PaperBenchmark("h36m", "Human3.6M", "windows8", 25, 25, FOUR_ACTIONS + _OTHER_ACTIONS)
CMU = PaperBenchmark("cmu", "CMU", "windows8", 60, 25, _CMU_ACTIONS, downloads=True)
PW3D = PaperBenchmark("pw3d", "3DPW", "all", 30, 30)
H36M_POSITIONS = PaperBenchmark("h36m_positions", "Human3.6M's 3D positions", "dlow", 50, 50)
HUMANEVA = PaperBenchmark("humaneva", "HumanEva-I", "dlow", 60, 60)
BENCHMARKS = {each.name: each for each in (H36M, CMU, PW3D, H36M_POSITIONS, HUMANEVA)}


@dataclasses.dataclass(frozen=True)
class Run:
    """A config, and the fields that a table sets in it. Equal runs share a folder.

    `presets` pairs a table's preset with the one that this run takes in its place.
    """

    config: str
    settings: tuple[tuple[str, str], ...] = ()
    uses_data: bool = True
    presets: tuple[tuple[str, str], ...] = ()

    def preset_for(self, preset: str) -> str:
        return dict(self.presets).get(preset, preset)

    def but(self, settings: Mapping[str, object]) -> "Run":
        changed = dict(self.settings) | {field: str(value) for field, value in settings.items()}
        return dataclasses.replace(self, settings=tuple(sorted(changed.items())))

    def name(self, dataset: str, preset: str) -> str:
        """Such as `dct_gcn-h36m-cpu-angles-stride=25`."""
        words = [
            value
            if field in ("features", "env", "variant", "eval.protocols")
            else f"{field.removeprefix('method.').removeprefix('policy.')}={value}"
            for field, value in self.settings
        ]
        return "-".join([self.config, *[dataset] * self.uses_data, self.preset_for(preset), *words])


RESIDUAL = Run("residual_gru").but({"features": "angles"})
RESIDUAL_3D = RESIDUAL.but({"features": "positions"})


@dataclasses.dataclass(frozen=True)
class _Numbered:
    """A table of one paper. `paper` names the CSV file of quoted figures beside this module."""

    paper: str
    number: int

    @property
    def name(self) -> str:
        return f"{self.paper}_{self.number}"

    @property
    def source(self) -> str:
        return f"Table {self.number} of the {self.paper} paper"


@dataclasses.dataclass(frozen=True)
class HorizonTable(_Numbered):
    """Errors for each action and method, at several horizons.

    Attributes:
        title: what it shows.
        benchmark: where it is scored.
        labels: the paper's column headings, in ms.
        panels: for each metric, each method's name and run. Zero-velocity is always added.
        actions: the actions shown, if not all of the benchmark's.
        also_quotes: the paper's tables to quote where this one has no figure.
        notes: printed underneath.
    """

    title: str
    benchmark: PaperBenchmark
    labels: Sequence[int]
    panels: Mapping[str, Mapping[str, Run]]
    actions: Sequence[str] = ()
    also_quotes: Sequence[int] = ()
    notes: Sequence[str] = ()

    @property
    def runs(self) -> list[Run]:
        return list(dict.fromkeys(run for runs in self.panels.values() for run in runs.values()))


@dataclasses.dataclass(frozen=True)
class EnvironmentTable(_Numbered):
    """One metric, in thousandths, with a row for each method and a column for each environment."""

    title: str
    metric: str
    protocol: str
    cells: Mapping[str, Mapping[str, Run]]
    notes: Sequence[str] = ()

    @property
    def runs(self) -> list[Run]:
        return [run for row in self.cells.values() for run in row.values()]


@dataclasses.dataclass(frozen=True)
class LiteratureTable:
    """Metrics without a horizon, with a row for each published method and each of ours.

    Attributes:
        name: its `--table`.
        title: what it shows.
        benchmark: where it is scored.
        test_clips: those of a complete copy.
        metrics: the columns.
        samples: the futures that the protocol draws for each past.
        methods: each row of ours, and its run. Zero-velocity is always added.
        notes: printed underneath.
    """

    name: str
    title: str
    benchmark: PaperBenchmark
    test_clips: int
    metrics: Sequence[str]
    samples: int
    methods: Mapping[str, Run]
    notes: Sequence[str] = ()

    @property
    def source(self) -> str:
        return "the literature at second hand"

    @property
    def runs(self) -> list[Run]:
        return list(self.methods.values())


Definition = HorizonTable | EnvironmentTable | LiteratureTable
