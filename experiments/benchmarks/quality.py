"""A run's scores under the protocol `quality`, and without each part of long-motion inference.

python -m experiments.benchmarks.quality RUN_FOLDER DATA [--split=validation]
"""

import argparse
import contextlib
from collections.abc import Sequence
from typing import Any
from unittest import mock

import posejax
import posejax_datasets
from posejax.data import root_motion
from posejax.evaluation.quality import MEASURES
from posejax.inference.codecs import long_motion
from posejax.inference.foot_locking import FootLock
from posejax.viz.tables import Cell, Table


def _unchanged(values: Any, *_: Any) -> Any:
    return values


# For each part, the function that does it, and what takes that function's place.
PARTS = {
    "the filter on poses": (long_motion, "low_pass", _unchanged),
    "the filter on the root": (root_motion, "low_pass", _unchanged),
    "speed matching": (long_motion, "match_speed", _unchanged),
    "foot locking": (FootLock, "of", lambda *_: None),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks.quality", None, __doc__)
    parser.add_argument("run", help="a finished run of a model of one skeleton")
    parser.add_argument("data", help="the data that it was trained on")
    parser.add_argument("--split", default="test", choices=("test", "validation"))
    options = parser.parse_args()
    model, dataset = posejax.load(options.run), posejax_datasets.load(options.data)

    def without(parts: Sequence[str]) -> posejax.Scores:
        with contextlib.ExitStack() as stack:
            for part in parts:
                stack.enter_context(mock.patch.object(*PARTS[part]))
            return posejax.evaluate(model, dataset, "quality", split=options.split)

    removed = {"nothing": [], **{part: [part] for part in PARTS}, "all four": list(PARTS)}
    found = {name: without(parts) for name, parts in removed.items()}
    columns = (*MEASURES, "passes")
    rows: list[list[Cell]] = [[name, *map(each.value, columns)] for name, each in found.items()]
    print(found["nothing"].tables[0].to_markdown())
    print("Without all four:", found["all four"].tables[0].to_markdown(), sep="\n")
    print(Table("Means over groups", ["without", *columns], rows).to_markdown())


if __name__ == "__main__":
    main()
