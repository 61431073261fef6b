"""The tables of many futures, under the protocol of the literature."""

from experiments.results.columns import totals
from experiments.results.definitions import Results, Trained

_DLOW = totals("dlow", "ade", "fde", "apd", "mmade", "mmfde", "cmd")
_MANY = [Trained("nearest_neighbours:quick"), Trained("hpgan:quick"), Trained("hpgan:cpu")]

TABLES = {
    "dlow_h36m": Results("h36m3d", _DLOW, _MANY[1:]),
    "dlow_humaneva": Results("humaneva", _DLOW, _MANY),
}
