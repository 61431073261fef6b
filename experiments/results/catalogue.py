"""Every table of docs/results.md, by the name that marks its place on the page."""

import dataclasses
from collections.abc import Sequence

from experiments.results.definitions import Column, Quoted, Results, Trained
from experiments.tables.definitions import H36M
from experiments.tables.quoted import quoted_mean, read_quotes

# The test actions of our copy of Human3.6M, and those of them that no training subject repeats.
ELEVEN = tuple(sorted({*H36M.actions} - {"directions", "discussion", "sittingdown", "waiting"}))
NINE = tuple(action for action in ELEVEN if action not in ("posing", "smoking"))
CMU_FIVE = ("basketball", "jumping", "running", "soccer", "walking")

SHORT, SIX = (80, 160, 320, 400), (80, 160, 320, 400, 560, 1000)
EIGHT = (80, 160, 320, 400, 560, 720, 880, 1000)


def horizons(
    protocol: str,
    metric: str,
    times: Sequence[int],
    groups: tuple[str, ...] = ("mean",),
    digits: int = 1,
    fps: float = 25,
) -> list[Column]:
    frames = {str(ms): round(ms * fps / 1000) for ms in times}
    return [Column(ms, protocol, metric, frame, groups, digits) for ms, frame in frames.items()]


def totals(protocol: str, *metrics: str, digits: int = 3) -> list[Column]:
    return [Column(f"`{metric}`", protocol, metric, digits=digits) for metric in metrics]


def from_paper(
    paper: str, tables: Sequence[int], metric: str, method: str, actions: Sequence[str]
) -> Quoted:
    """The mean of a paper's figures over exactly these actions."""
    quotes, digits = read_quotes(paper, tables), 1 if metric == "mpjpe" else 3
    means = {str(ms): quoted_mean(quotes, metric, method, actions, str(ms)) for ms in SIX}
    return Quoted(method, {ms: f"{mean:.{digits}f}" for ms, mean in means.items() if mean})


def printed(label: str, columns: Sequence[Column], figures: str) -> Quoted:
    return Quoted(label, dict(zip((c.heading for c in columns), figures.split(), strict=False)))


MIXER, MIXER_CPU = Trained("mixer:quick", seeds=3), Trained("mixer:cpu", seeds=3)
WGAIL, WGAIL_CPU = Trained("wgail:quick", seeds=3), Trained("wgail:cpu", seeds=3)
CLONING = WGAIL.but("BC alone", "method.adversarial.steps=0")
ALGORITHM_1 = Trained("wgail:adversarial_only")
GCN, GCN_CPU = Trained("dct_gcn:quick"), Trained("dct_gcn:cpu")
SIMLPE = Trained("simlpe:quick")
ANGLES = "features=angles"

_CLEAN = horizons("windows256", "mpjpe", EIGHT, NINE, digits=2)
# Its recipe takes 40,000 steps, and the authors' model 0.301 s for each under torch.compile.
RELEASED = dataclasses.replace(
    printed(
        "siMLPe's released weights", _CLEAN, "10.12 22.27 46.01 56.33 73.80 86.10 96.39 103.35"
    ),
    minutes=40_000 * 0.301 / 60,
)
CLEAN = Results("h36m", _CLEAN, [RELEASED, SIMLPE, GCN, GCN_CPU, WGAIL, MIXER, MIXER_CPU])

_NO_CRITIC = "method.improvisation.critic_weight=0"
_LONG = [
    *horizons("windows256", "angle_error", (80, 400, 1000), digits=3),
    *totals("long", "speed_5s", "speed_10s", "frozen_10s", digits=2),
    *totals("long", "frechet_10s", "frechet_floor_10s", "npss_10s", digits=1),
]
_SAMPLED = totals("windows256", "ade", "fde", "apd", "mmade", "mmfde", "cmd", "bone_error")
_DLOW = totals("dlow", "ade", "fde", "apd", "mmade", "mmfde", "cmd")
_MANY = [Trained("nearest_neighbours:quick"), Trained("hpgan:quick"), Trained("hpgan:cpu")]
_CMU = (f"data.groups={','.join(CMU_FIVE)}", "method.policy.stride=25")
_ERRORS = [
    Column(heading, "samples256", metric, digits=4, gain=1000)
    for heading, metric in (("R-MSE", "r_mse"), ("median", "r_mse_median"), ("S-MSE", "s_mse"))
]
_GAIL, _GAIL_CPU = Trained("cvae_gail:quick"), Trained("cvae_gail:cpu", seeds=3)
_NO_PPO = "method.ppo.iterations=0"
_GAILS = [
    _GAIL,
    _GAIL.but("no PPO", _NO_PPO),
    _GAIL_CPU,
    _GAIL_CPU.but("no PPO", _NO_PPO),
    *(
        _GAIL_CPU.but("", f"variant={variant}")
        for variant in ("no_contrastive", "infogail", "gail", "cvae_bc", "bc")
    ),
]


def _plane(env: str) -> Results:
    quotes = read_quotes("cvae_gail", (1, 2))
    figures = {c.heading: quotes.get((c.metric, "cVAE-GAIL", "mean", env), "") for c in _ERRORS}
    rows: list[Trained | Quoted] = [*_GAILS, Quoted("cVAE-GAIL", figures)]
    return Results("builtin", _ERRORS, rows, (f"env={env}",), "other experts")


TABLES = {
    "clean": CLEAN,
    "copies": Results(
        "h36m",
        [
            Column(f"{action}, {ms}", "windows256", "mpjpe", ms // 40, (action,), digits=1)
            for action in ("posing", "smoking")
            for ms in (400, 1000)
        ],
        [MIXER, MIXER.but("with the copies", "data.keep_copies=true")],
    ),
    "positions": Results(
        "h36m",
        horizons("windows8", "mpjpe", SIX, ELEVEN),
        [
            GCN,
            GCN_CPU,
            from_paper("dct_gcn", [2], "mpjpe", "DCT-GCN 3D", ELEVEN),
            MIXER,
            MIXER_CPU,
        ],
    ),
    "angles": Results(
        "h36m",
        horizons("windows8", "angle_error", SIX, ELEVEN, digits=3),
        [
            Trained("constant_velocity:quick"),
            Trained("residual_gru:quick"),
            from_paper("dct_gcn", [1], "angle_error", "Residual sup.", ELEVEN),
            CLONING,
            ALGORITHM_1,
            WGAIL,
            WGAIL_CPU,
            from_paper("wgail", [3, 2, 1], "angle_error", "BC + WGAIL-div", ELEVEN),
            GCN.but("", ANGLES),
            GCN_CPU.but("", ANGLES),
            from_paper("dct_gcn", [1], "angle_error", "DCT-GCN", ELEVEN),
            MIXER.but("", ANGLES),
        ],
    ),
    "long": Results(
        "h36m",
        _LONG,
        [
            CLONING,
            WGAIL.but("no third stage", "method.improvisation.steps=0"),
            WGAIL.but("no critic in the third", _NO_CRITIC, seeds=3),
            WGAIL,
            WGAIL_CPU.but("no critic in the third", _NO_CRITIC),
            WGAIL_CPU,
            ALGORITHM_1,
        ],
    ),
    "world": Results(
        "h36m", horizons("world", "world_mpjpe", SIX), [WGAIL, MIXER, MIXER_CPU], baseline="glide"
    ),
    "mixer_ablation": Results(
        "h36m",
        horizons("windows256", "mpjpe", (80, 400, 1000), digits=2),
        [
            MIXER.but(""),
            MIXER.but("no joint blocks", "method.policy.blocks=0"),
            MIXER.but(
                "plain blocks",
                *(
                    f"method.policy.{part}"
                    for part in ("chain=false", "filters=0", "tailored=false")
                ),
            ),
            MIXER.but("plain windows", "method.augmentation.tempo=0", "method.augmentation.bend=0"),
            MIXER_CPU.but(""),
            MIXER_CPU.but(
                "one network",
                *("method.policy.size=1", "method.cloning.steps=20000", "method.cloning.batch=128"),
            ),
        ],
        ("eval.split=validation",),
    ),
    "dct_gcn_ablation": Results(
        "h36m",
        horizons("windows256", "mpjpe", SHORT),
        [
            GCN,
            *(
                GCN.but("", f"method.policy.{part}=false")
                for part in ("dct", "padding", "residual")
            ),
            *(GCN.but("", f"method.policy.graph={graph}") for graph in ("dense", "tree")),
        ],
        ("method.cloning.steps=500", "method.cloning.validations=2"),
    ),
    "cmu_angles": Results(
        "cmu",
        horizons("windows8", "angle_error", (*SHORT, 1000), digits=3),
        [GCN.but("", ANGLES), from_paper("dct_gcn", [4], "angle_error", "DCT-GCN", CMU_FIVE)],
        _CMU,
    ),
    "cmu_positions": Results(
        "cmu",
        horizons("windows8", "mpjpe", (*SHORT, 1000)),
        [GCN, GCN_CPU, from_paper("dct_gcn", [4], "mpjpe", "DCT-GCN 3D", CMU_FIVE), MIXER.but("")],
        _CMU,
    ),
    "bvh": Results(
        "bvh",
        horizons("all", "mpjpe", (100, 200, 400, 600, 833), digits=2, fps=30),
        [
            WGAIL.but(""),
            MIXER.but(""),
            MIXER.but("plain windows", "method.augmentation.tempo=0", "method.augmentation.bend=0"),
        ],
    ),
    "synthetic": Results("builtin", horizons("all", "mpjpe", SIX), [WGAIL.but("")]),
    "sampled": Results(
        "h36m",
        [*_SAMPLED, *totals("windows256", "plausible")],
        [*_MANY, Trained("hpgan:cpu_adversarial"), Trained("hpgan:cpu_best_of")],
    ),
    "dlow_h36m": Results("h36m3d", _DLOW, _MANY[1:]),
    "dlow_humaneva": Results("humaneva", _DLOW, _MANY),
    "circle": _plane("circle"),
    "traffic": _plane("traffic"),
    "gaits": Results(
        "bvh",
        [dataclasses.replace(column, digits=2) for column in _ERRORS],
        [*_GAILS, _GAIL_CPU.but("", "manifold=false")],
        baseline="other experts",
    ),
}
