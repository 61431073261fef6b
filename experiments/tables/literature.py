"""Sets our rows under those of many papers."""

from collections.abc import Sequence

from experiments.tables.definitions import LiteratureTable
from experiments.tables.layout import Entry, Finished, Sheet
from experiments.tables.quoted import Published, read_published
from experiments.tables.results import RunScores
from posejax.viz.tables import Table

_BASELINE = "zero-velocity"


def by_method(definition: LiteratureTable, finished: Finished) -> Sheet:
    benchmark, first = definition.benchmark, next(iter(finished.values()))[0]
    published = read_published(benchmark.name)
    quotes = {row.method: row.figures for row in published}
    ours = {name: finished[run] for name, run in definition.methods.items() if run in finished}
    ours[_BASELINE] = [first.of_baseline()]

    def entry(method: str, metric: str) -> Entry:
        values = [v for run in ours.get(method, ()) if (v := run.get(metric)) is not None]
        unit, quoted = first.document["units"].get(metric, ""), quotes.get(method, {})
        return Entry(metric, unit, "mean", method, benchmark.title, values, quoted.get(metric, ""))

    def text(cell: Entry) -> str:
        return f"[{cell.quoted}]" if cell.quoted and not cell.ours else cell.text()

    methods = dict.fromkeys([_BASELINE, *quotes, *ours])
    rows = [[entry(method, metric) for metric in definition.metrics] for method in methods]
    title = (
        f"{definition.title}, in metres: {benchmark.title} {first.split} split, "
        f"{benchmark.protocol}, {definition.samples} samples; quoted figures in brackets"
    )
    cells = [[row[0].method, *map(text, row)] for row in rows]
    notes = [
        *_checks(published),
        *_other_samples(definition, finished),
        *_incomplete(definition, first, quotes.get(_BASELINE, {}).get("ade")),
    ]
    table = Table(title, ["method", *definition.metrics], cells)
    return Sheet([table], [cell for row in rows for cell in row], notes)


def _checks(published: Sequence[Published]) -> list[str]:
    methods: dict[str, list[str]] = {}
    for row in published:
        methods.setdefault(row.checked_against, []).append(row.method)
    sentences = [
        f"{f'Checked against {source}' if source else 'Not checked at all'}: {', '.join(names)}."
        for source, names in methods.items()
    ]
    return [" ".join(["No quoted row was checked against its own paper.", *sentences])]


def _other_samples(definition: LiteratureTable, finished: Finished) -> list[str]:
    return [
        f"{name} drew {count} samples, not {definition.samples}, so its row does not compare."
        for name, run in definition.methods.items()
        if run in finished
        and (count := finished[run][0].document["eval"].get("samples", definition.samples))
        != definition.samples
    ]


def _incomplete(definition: LiteratureTable, scores: RunScores, quoted: str | None) -> list[str]:
    """Zero-velocity has no settings, so its gap to the quoted figure is that of the data."""
    absent = definition.test_clips - scores.data["clips"]["test"]
    if absent <= 0 or scores.split != "test":
        return []
    note = f"This copy lacks {absent} of the {definition.test_clips} test clips."
    if quoted:
        gap = 1 - scores.of_baseline().value("ade") / float(quoted)
        way = "easier" if gap > 0 else "harder"
        note += f" By zero-velocity's ade, that makes it about {abs(gap):.1%} {way}."
    return [note]
