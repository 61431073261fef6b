"""The names that stages had in checkpoints before format version 3."""

from typing import Any

_RENAMED = {
    "branch": "winner_takes_all",
    "improvise": "long_horizon",
    "refine": "adversarial",
    "travel": "root_motion",
}


def rename_stages(progress: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint's fields with today's names, so that a resumed stage continues its curves."""

    def rename(label: str) -> str:
        stage, slash, metric = label.partition("/")
        return _RENAMED.get(stage, stage) + slash + metric

    curves = {rename(label): points for label, points in progress["curves"].items()}
    records = [record | {"name": rename(record["name"])} for record in progress["records"]]
    return progress | {"curves": curves, "records": records}
