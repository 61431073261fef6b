"""Every table of docs/results.md and README.md, by the name that marks its place on the page."""

import dataclasses
from collections.abc import Sequence

from experiments.tables.benchmarks import BUILT_IN, CMU, GAITS, H36M, H36M_POSITIONS, HUMANEVA
from experiments.tables.definitions import Column, Quoted, Row, TableSpec, horizons, totals
from experiments.tables.quoted import quoted_mean, read_published, read_quotes
from experiments.tables.scores import Summary
from posejax.evaluation.quality import MEASURES

# The test actions of our copy of Human3.6M, and those of them that no training subject repeats.
ELEVEN = tuple(sorted({*H36M.actions} - {"directions", "discussion", "sittingdown", "waiting"}))
NINE = tuple(action for action in ELEVEN if action not in ("posing", "smoking"))
CMU_FIVE = ("basketball", "jumping", "running", "soccer", "walking")
SHORT, SIX = (80, 160, 320, 400), (80, 160, 320, 400, 560, 1000)
EIGHT = (80, 160, 320, 400, 560, 720, 880, 1000)

MIXER, MIXER_CPU = Row("mixer:quick", seeds=3), Row("mixer:cpu", seeds=3)
WGAIL, WGAIL_CPU = Row("wgail:quick", seeds=3), Row("wgail:cpu", seeds=3)
GCN, GCN_CPU = Row("dct_gcn:quick"), Row("dct_gcn:cpu")
SAMPLER, SAMPLER_CPU = Row("sampler:quick"), Row("sampler:cpu", seeds=3)
CLONING = WGAIL.but("BC alone", "method.adversarial.steps=0")
ALGORITHM_1 = Row("wgail:adversarial_only")
ANGLES = "features=angles"

_RELEASED = ("10.12", "22.27", "46.01", "56.33", "73.80", "86.10", "96.39", "103.35")
RELEASED = Quoted("siMLPe's released weights", dict(zip(map(str, EIGHT), _RELEASED, strict=True)))
RELEASED_STEPS = 40_000
CLEAN = TableSpec(
    H36M,
    horizons(H36M, "windows256", "mpjpe", EIGHT, NINE, digits=2),
    [RELEASED, Row("simlpe:quick"), GCN, GCN_CPU, WGAIL, MIXER, MIXER_CPU],
)

_CMU = (f"data.groups={','.join(CMU_FIVE)}", "method.policy.stride=25")
_PLAIN_BLOCKS = [f"method.policy.{part}" for part in ("chain=false", "filters=0", "tailored=false")]
_PLAIN_WINDOWS = MIXER.but(
    "plain windows", "method.augmentation.tempo=0", "method.augmentation.bend=0"
)

_BEST_OF = ("ade", "fde", "apd", "mmade", "mmfde", "cmd")
_QUALITIES = ("plausible", "quality_real", "quality_shuffled", "quality_stretched")
_DLOW = totals("dlow", *_BEST_OF, "energy_score")
_REGIONS = totals("dlow", "coverage_50", "coverage", "region_size_50", "region_size")
_REGIONS += totals("dlow", "bone_error", "first_step", "true_first_step", digits=4)
_STOCHASTIC = [
    Row("nearest_neighbours:quick"),
    Row("hpgan:cpu"),
    SAMPLER,
    SAMPLER_CPU.but("no critic", "method.training.realism.weight=0"),
    SAMPLER_CPU,
]

_LENGTHS = ("style_distance", "foot_slide", "floor_error")
_MOTION_QUALITY = [
    Column(metric, "quality", metric, digits=3 if metric in _LENGTHS else 2)
    for metric in (*MEASURES, "passes")
]

_ERRORS = [
    Column(heading, "samples256", metric, digits=4, gain=1000)
    for heading, metric in (("R-MSE", "r_mse"), ("median", "r_mse_median"), ("S-MSE", "s_mse"))
]
# By default `quick` is scored on fewer demonstrations than the other rows.
_GAIL = Row("cvae_gail:quick", ("eval.demonstrations=16",))
_GAIL_CPU, _GAIL_PAPER = Row("cvae_gail:cpu", seeds=3), Row("cvae_gail:paper", seeds=3)
_NO_PPO = "method.ppo.iterations=0"
_UNDISPLACED = _GAIL_CPU.but("no displaced states", "motion.noise_gain=0", seeds=3)
_GAILS = [
    _GAIL,
    _GAIL.but("no PPO", _NO_PPO),
    _GAIL_CPU,
    _GAIL_CPU.but("no PPO", _NO_PPO, seeds=3),
    *(
        _GAIL_CPU.but("", f"variant={variant}")
        for variant in ("no_contrastive", "infogail", "gail", "cvae_bc", "bc")
    ),
]


def _from_paper(
    paper: str, tables: Sequence[int], metric: str, method: str, actions: Sequence[str]
) -> Quoted:
    """The mean of a paper's figures over exactly these actions."""
    quotes, digits = read_quotes(paper, tables), 1 if metric == "mpjpe" else 3
    means = {str(ms): quoted_mean(quotes, metric, method, actions, str(ms)) for ms in SIX}
    return Quoted(method, {ms: Summary(mean).text(digits) for ms, mean in means.items()})


def _plane(env: str, *others: Row) -> TableSpec:
    quotes = read_quotes("cvae_gail", (1, 2))
    figures = {c.heading: quotes.get((c.metric, "cVAE-GAIL", "mean", env), "") for c in _ERRORS}
    rows: list[Row | Quoted] = [*_GAILS, _GAIL_PAPER, *others, Quoted("cVAE-GAIL", figures)]
    return TableSpec(BUILT_IN, _ERRORS, rows, (f"env={env}",), "other experts")


TABLES = {
    "clean": CLEAN,
    "copies": TableSpec(
        H36M,
        [
            Column(f"{action}, {ms}", "windows256", "mpjpe", ms // 40, (action,), digits=1)
            for action in ("posing", "smoking")
            for ms in (400, 1000)
        ],
        [MIXER, MIXER.but("with the copies", "data.keep_copies=true")],
    ),
    "positions": TableSpec(
        H36M,
        horizons(H36M, "windows8", "mpjpe", SIX, ELEVEN),
        [
            GCN,
            GCN_CPU,
            _from_paper("dct_gcn", [2], "mpjpe", "DCT-GCN 3D", ELEVEN),
            MIXER,
            MIXER_CPU,
        ],
    ),
    "angles": TableSpec(
        H36M,
        horizons(H36M, "windows8", "angle_error", SIX, ELEVEN),
        [
            Row("constant_velocity:quick"),
            Row("residual_gru:quick"),
            _from_paper("dct_gcn", [1], "angle_error", "Residual sup.", ELEVEN),
            CLONING,
            ALGORITHM_1,
            WGAIL,
            WGAIL_CPU,
            _from_paper("wgail", [3, 2, 1], "angle_error", "BC + WGAIL-div", ELEVEN),
            GCN.but("", ANGLES),
            GCN_CPU.but("", ANGLES),
            _from_paper("dct_gcn", [1], "angle_error", "DCT-GCN", ELEVEN),
            MIXER.but("", ANGLES),
        ],
    ),
    "world": TableSpec(
        H36M,
        horizons(H36M, "world", "world_mpjpe", SIX),
        [WGAIL, MIXER, MIXER.but("regressions alone", "travel.steps=0"), MIXER_CPU],
        baseline="glide",
    ),
    "mixer_ablation": TableSpec(
        H36M,
        horizons(H36M, "windows256", "mpjpe", (80, 400, 1000), digits=2),
        [
            MIXER.but(""),
            MIXER.but("no joint blocks", "method.policy.blocks=0"),
            MIXER.but("plain blocks", *_PLAIN_BLOCKS),
            _PLAIN_WINDOWS,
            MIXER_CPU.but(""),
            MIXER_CPU.but(
                "one network",
                *("method.policy.size=1", "method.cloning.steps=20000", "method.cloning.batch=128"),
            ),
        ],
        ("eval.split=validation",),
    ),
    "dct_gcn_ablation": TableSpec(
        H36M,
        horizons(H36M, "windows256", "mpjpe", SHORT),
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
    "cmu_angles": TableSpec(
        CMU,
        horizons(CMU, "windows8", "angle_error", (*SHORT, 1000)),
        [GCN.but("", ANGLES), _from_paper("dct_gcn", [4], "angle_error", "DCT-GCN", CMU_FIVE)],
        _CMU,
    ),
    "cmu_positions": TableSpec(
        CMU,
        horizons(CMU, "windows8", "mpjpe", (*SHORT, 1000)),
        [GCN, GCN_CPU, _from_paper("dct_gcn", [4], "mpjpe", "DCT-GCN 3D", CMU_FIVE), MIXER.but("")],
        _CMU,
    ),
    "bvh": TableSpec(
        GAITS,
        horizons(GAITS, "all", "mpjpe", (100, 200, 400, 600, 833), digits=2),
        [
            WGAIL.but(""),
            MIXER.but(""),
            _PLAIN_WINDOWS,
        ],
    ),
    "synthetic": TableSpec(BUILT_IN, horizons(BUILT_IN, "all", "mpjpe", SIX), [WGAIL.but("")]),
    "long": TableSpec(
        H36M,
        [
            *horizons(H36M, "windows256", "angle_error", (80, 400, 1000)),
            *totals("long", "speed_5s", "speed_10s", "frozen_10s", digits=2),
            *totals("long", "frechet_10s", "frechet_floor_10s", "npss_10s", digits=1),
        ],
        [
            CLONING,
            WGAIL.but("no third stage", "method.improvisation.steps=0"),
            WGAIL.but("no critic in the third", "method.improvisation.critic_weight=0", seeds=3),
            WGAIL,
            WGAIL_CPU,
            ALGORITHM_1,
        ],
    ),
    "quality": TableSpec(H36M, _MOTION_QUALITY, [WGAIL.but("")], baseline="true continuation"),
    "sampled": TableSpec(
        H36M,
        totals("windows256", *_BEST_OF, "bone_error", *_QUALITIES),
        [
            Row("nearest_neighbours:quick"),
            Row("hpgan:quick"),
            Row("hpgan:quick").but("no weight on the critic", "method.losses.adversarial.weight=0"),
            *(Row(f"hpgan:{preset}") for preset in ("cpu", "cpu_adversarial", "cpu_best_of")),
        ],
    ),
    "dlow_h36m": TableSpec(
        H36M_POSITIONS, _DLOW, [*read_published("h36m_positions"), *_STOCHASTIC]
    ),
    "dlow_humaneva": TableSpec(HUMANEVA, _DLOW, [*read_published("humaneva"), *_STOCHASTIC]),
    "regions_h36m": TableSpec(H36M_POSITIONS, _REGIONS, [SAMPLER, SAMPLER_CPU]),
    "regions_humaneva": TableSpec(HUMANEVA, _REGIONS, [SAMPLER, SAMPLER_CPU]),
    "circle": _plane(
        "circle", _GAIL_PAPER.but("a mean in Equation 3", "method.cloning.sum_over_steps=false")
    ),
    "traffic": _plane("traffic"),
    "gaits": TableSpec(
        GAITS,
        [
            *(dataclasses.replace(column, digits=2) for column in _ERRORS),
            Column("Fréchet", "samples256", "frechet", digits=1),
            Column("disturbed", "samples256", "frechet_disturbed", digits=1),
        ],
        [
            *_GAILS,
            _GAIL_CPU.but("", "manifold=false"),
            _UNDISPLACED,
            _UNDISPLACED.but("nor PPO", _NO_PPO, seeds=3),
        ],
        baseline="other experts",
    ),
    "gait_quality": TableSpec(GAITS, _MOTION_QUALITY, [_GAIL, _GAIL_CPU.but("")], baseline=""),
}

# The README's, beside its table of one future. Each sets the columns of some tables side by side.
SHORT_TABLES = {
    "many_futures": [TABLES["dlow_h36m"].cut((2, 8, 9, -1), "ade", "fde", "apd", "cmd")],
    "long_motion": [
        TABLES["long"].cut((2, 3), "speed_10s", "frozen_10s", "frechet_10s"),
        TABLES["quality"],
    ],
}
