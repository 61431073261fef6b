"""The columns and the quoted rows that several tables share."""

from collections.abc import Sequence

from experiments.results.definitions import Column, Quoted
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
