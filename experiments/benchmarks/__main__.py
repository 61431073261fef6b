"""Times posejax beside PyTorch on the same computation. Run it on an otherwise idle machine.

python -m experiments.benchmarks [CASE ...]
"""

import argparse
import importlib.util
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from experiments.benchmarks import measure
from experiments.benchmarks.measure import apart
from posejax.errors import PosejaxError, suggest
from posejax.viz.tables import Table
from posejax.writing import write_file

# Each is a function of `cases`, with its counterpart in `reference`.
TRAINING = {
    "bc": "wgail:bc",
    "wgail": "wgail:wgail",
    "dct_gcn": "supervised:dct_gcn",
    "simlpe": "supervised:simlpe",
    "cvae_gail": "cvae_gail:cvae_gail",
}
CASES = TRAINING | {"forecast": "supervised:forecast", "ensemble": "supervised:forecast"}
HEADER = ["case", "posejax ms", "eager ms", "compiled ms", "speed-up"]
HEADER += ["compile s", "GB", "PyTorch GB", "share"]


def compare(name: str, seconds: float, rate: float) -> tuple[list[str], float]:
    """The case's row, and the seconds of PyTorch's faster step."""
    print(f"Timing {name}.", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        export = Path(folder, "case.npz")
        sides = [partial(measure.with_posejax, name, "float32", export)]
        sides += [partial(measure.with_torch, CASES[name], way, export) for way in (False, True)]
        ours, eager, compiled = measure.in_turns(sides, seconds)
        with np.load(export) as saved:
            flops = float(saved["flops"])
    theirs = min(eager, compiled)
    row = [
        name if name in TRAINING else f"{name}, against another network",
        *(f"{1000 * side.median:.4g}" for side in (ours, eager, compiled)),
        f"{theirs.median / ours.median:.2f}",
        f"{ours.warm_up:.1f}",
        *(f"{side.memory / 1e9:.2f}" for side in (ours, theirs)),
        f"{flops / ours.median / rate:.0%}",
    ]
    return row, theirs.median


def in_bfloat16(name: str, seconds: float) -> list[str]:
    (timing,) = measure.in_turns([partial(measure.with_posejax, name, "bfloat16", None)], seconds)
    return [name, f"{1000 * timing.median:.4g}"]


def main() -> None:
    parser = argparse.ArgumentParser("python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; default all")
    parser.add_argument("--seconds", type=float, default=5.0, help="to time each side for")
    parser.add_argument("--bfloat16", action="store_true", help="time posejax alone, in bfloat16")
    parser.add_argument("--output", type=Path, help="a JSON file for PyTorch's seconds a step")
    options = parser.parse_args()
    for name in set(options.cases) - set(CASES):
        parser.error(f"There is no case {name!r}. {suggest(name, CASES)}")
    if not options.seconds > 0:
        parser.error("--seconds must be more than 0.")
    if options.bfloat16:
        names = [name for name in options.cases or CASES if name in TRAINING]
        rows = [in_bfloat16(name, options.seconds) for name in names]
        print(Table("Median times with bfloat16 products", HEADER[:2], rows).to_text())
        return
    if importlib.util.find_spec("torch") is None:
        sys.exit("error: The benchmarks need PyTorch. Install it with: pip install torch")
    rate = apart(measure.product_rate, options.seconds / 2)
    try:
        found = {name: compare(name, options.seconds, rate) for name in options.cases or CASES}
    except PosejaxError as error:
        sys.exit(f"error: {error}")
    note = f"The share is of {rate / 1e9:.0f} GFLOP/s, this machine's rate on a large product."
    notes = ["The speed-up is over the faster of eager and compiled PyTorch.", note]
    print(Table("Median times", HEADER, [row for row, _ in found.values()], notes).to_text())
    if options.output:
        steps = {name: seconds for name, (_, seconds) in found.items()}
        write_file(options.output, json.dumps(steps))


if __name__ == "__main__":
    main()
