"""Every table of docs/results.md, by the name that marks its place on the page."""

from experiments.results import futures, hpgan, long_motion, synthesis
from experiments.results.columns import (
    CMU_FIVE,
    EIGHT,
    ELEVEN,
    NINE,
    SHORT,
    SIX,
    from_paper,
    horizons,
    printed,
)
from experiments.results.definitions import Column, Results, Trained
from experiments.results.long_motion import ALGORITHM_1, CLONING, WGAIL, WGAIL_CPU

MIXER, MIXER_CPU = Trained("mixer:quick", seeds=3), Trained("mixer:cpu", seeds=3)
GCN, GCN_CPU = Trained("dct_gcn:quick"), Trained("dct_gcn:cpu")
SIMLPE = Trained("simlpe:quick")
ANGLES = "features=angles"

_CLEAN = horizons("windows256", "mpjpe", EIGHT, NINE, digits=2)
RELEASED = printed(
    "siMLPe's released weights", _CLEAN, "10.12 22.27 46.01 56.33 73.80 86.10 96.39 103.35"
)
RELEASED_STEPS = 40_000
CLEAN = Results("h36m", _CLEAN, [RELEASED, SIMLPE, GCN, GCN_CPU, WGAIL, MIXER, MIXER_CPU])

_CMU = (f"data.groups={','.join(CMU_FIVE)}", "method.policy.stride=25")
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
    "world": Results(
        "h36m",
        horizons("world", "world_mpjpe", SIX),
        [WGAIL, MIXER, MIXER.but("regressions alone", "travel.steps=0"), MIXER_CPU],
        baseline="glide",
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
    **long_motion.TABLES,
    **hpgan.TABLES,
    **futures.TABLES,
    **synthesis.TABLES,
}

# The README's, beside its table of one future.
SHORT_TABLES = {
    "many_futures": TABLES["dlow_h36m"].cut((2, 8, 9, -1), "ade", "fde", "apd", "cmd"),
    "long_motion": TABLES["long"].cut((2, 3), "speed_10s", "frozen_10s", "frechet_10s"),
}
