"""The tables of many futures, under the protocol of the literature."""

from experiments.results.columns import totals
from experiments.results.definitions import Quoted, Results, Trained
from experiments.tables.quoted import read_published

_DLOW = totals("dlow", "ade", "fde", "apd", "mmade", "mmfde", "cmd", "energy_score")
_TRUST = totals("dlow", "coverage_50", "coverage", "region_size_50", "region_size")
_TRUST += totals("dlow", "bone_error", "first_step", "true_first_step", digits=4)

_QUICK, _CPU = Trained("sampler:quick"), Trained("sampler:cpu", seeds=3)
_OURS = [
    Trained("nearest_neighbours:quick"),
    Trained("hpgan:cpu"),
    _QUICK,
    _CPU.but("no critic", "method.training.realism.weight=0"),
    _CPU,
]


def _quoted(data: str) -> list[Quoted]:
    return [
        Quoted(row.method, {f"`{metric}`": figure for metric, figure in row.figures.items()})
        for row in read_published(data)
    ]


TABLES = {
    "dlow_h36m": Results("h36m3d", _DLOW, [*_quoted("h36m_positions"), *_OURS]),
    "dlow_humaneva": Results("humaneva", _DLOW, [*_quoted("humaneva"), *_OURS]),
    "regions_h36m": Results("h36m3d", _TRUST, [_QUICK, _CPU]),
    "regions_humaneva": Results("humaneva", _TRUST, [_QUICK, _CPU]),
}
