"""The datasets as tables use them."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Benchmark:
    """A dataset with the papers' conventions.

    Attributes:
        name: its `--config.data.name`, if it has one.
        title: its name in prose.
        protocol: the papers' test windows.
        fps: its true rate.
        labelled_fps: the rate that the papers' column headings assume.
        actions: the test groups of a complete copy; empty if only their mean is printed.
        test_clips: those of a complete copy, where a table counts them.
        downloads: whether it needs no path.
        file: its file or folder under `--data`.
        alias: its name in the manual's run folders, if that is another.
    """

    name: str
    title: str
    protocol: str
    fps: float
    labelled_fps: float
    actions: tuple[str, ...] = ()
    test_clips: int = 0
    downloads: bool = False
    file: str = ""
    alias: str = ""

    def frame(self, label: int) -> int:
        """The frame under the papers' heading of `label` ms."""
        return round(label * self.labelled_fps / 1000)

    def heading(self, frame: int) -> str:
        true, label = (f"{1000 * frame / fps:.0f}" for fps in (self.fps, self.labelled_fps))
        return f"{true} ms" if true == label else f"{true} ms (papers: {label})"


FOUR_ACTIONS = ("walking", "eating", "smoking", "discussion")
_H36M_ACTIONS = (
    *FOUR_ACTIONS,
    *("directions", "greeting", "phoning", "posing", "purchases", "sitting", "sittingdown"),
    *("takingphoto", "waiting", "walkingdog", "walkingtogether"),
)
_CMU_ACTIONS = (
    *("basketball", "basketball_signal", "directing_traffic", "jumping", "running", "soccer"),
    *("walking", "washwindow"),
)

H36M = Benchmark("h36m", "Human3.6M", "windows8", 25, 25, _H36M_ACTIONS, file="h3.6m")
CMU = Benchmark("cmu", "CMU", "windows8", 60, 25, _CMU_ACTIONS, downloads=True, file="cmu_mocap")
PW3D = Benchmark("pw3d", "3DPW", "all", 30, 30)
H36M_POSITIONS = Benchmark(
    name="h36m_positions",
    title="Human3.6M's 3D positions",
    protocol="dlow",
    fps=50,
    labelled_fps=50,
    test_clips=59,
    file="data_3d_h36m.npz",
    alias="h36m3d",
)
HUMANEVA = Benchmark(
    "humaneva", "HumanEva-I", "dlow", 60, 60, test_clips=41, file="data_3d_humaneva15.npz"
)
GAITS = Benchmark("", "Bandai Namco's gaits", "all", 30, 30, file="bvh_walk_run", alias="bvh")
BUILT_IN = Benchmark("", "built in, or yours", "all", 25, 25, alias="builtin")
BENCHMARKS = {each.name: each for each in (H36M, CMU, PW3D, H36M_POSITIONS, HUMANEVA)}
