"""Reads and writes marker trajectories as TRC, which OpenSim, Cortex and Pose2Sim use."""

import io
import logging
import re
from pathlib import Path

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, text
from posejax.formats.cells import Row, padded, parse_numbers, split_rows
from posejax.formats.columns import escape, unescape
from posejax.formats.inferred import frame_times, validation
from posejax.formats.inferred.units import assumed_unit, length_unit
from posejax.formats.positions import Points, by_subject
from posejax.formats.vendor_tables import marker_positions, stated_rate
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import METRES_PER_UNIT

__all__ = ["format_trc", "parse_trc"]

logger = logging.getLogger(__name__)

_SETTINGS = (
    *("DataRate", "CameraRate", "NumFrames", "NumMarkers", "Units"),
    *("OrigDataRate", "OrigDataStartFrame", "OrigNumFrames"),
)


def parse_trc(data: bytes, name: str, fps: float | None) -> list[Points]:
    """Each subject's markers."""
    rows = [row for row in split_rows(text.decode(data), name) if not text.COMMENT.match(row[1][0])]
    firsts = [(_words(cells) or [""])[0].lower() for _, cells in rows[:50]]
    if "datarate" not in firsts or not {"frame#", "frame"} & {*firsts}:
        raise PosejaxError(
            f"{name} is cut off, or is not a TRC file: it lacks the line that starts with DataRate "
            "or with Frame#. Export it again."
        )
    keys, header = (
        firsts.index("datarate"),
        firsts.index("frame#" if "frame#" in firsts else "frame"),
    )
    number, values = rows[min(keys + 1, header)]
    place = f"{name}, line {number}"
    titles = _words(rows[keys][1])
    # Only the separators show which value an empty cell stands for.
    values = values if rows[keys][1][: len(titles)] == titles and "" in values else _words(values)
    settings = dict(zip(map(str.lower, titles), values, strict=False))
    names = [unescape(label) for label in _marker_names(rows[header][1])]
    body = rows[header + 1 :]
    if body and re.fullmatch(r"[xX]\d*", _words(body[0][1])[0]):
        # Markers that were never labelled may have axes and no name.
        names += [f"joint{x}" for x in range(len(names), len(_words(body.pop(0)[1])) // 3)]
    limits.check_size(len(body), len(names), name)
    body = padded(body, 2 + 3 * len(names), name)
    if declared := settings.get("numframes"):
        frames = text.parse_count(declared, limits.MAX_FRAMES, "frames", place)
        text.warn_of_frame_count(frames, len(body), name)
    if stated := stated_rate(settings.get("datarate"), place):
        _compare_with_times(stated, body, name)
    kept = [marker for marker, label in enumerate(names) if validation.is_position_name(label)]
    validation.report_non_positions(
        [x for x in names if not validation.is_position_name(x)], name, kept
    )
    starts = [2 + 3 * marker for marker in kept]
    times = np.zeros(0) if stated else parse_numbers(body, [1], name)[:, 0]
    if len(times) > 1 and (np.diff(times) > 0).all():
        positions, lines = marker_positions(body, starts, None, None, name), [x for x, _ in body]
        positions, fps = frame_times.by_time(positions, times, None, fps, lines, name)
    else:
        fps = stated or fps
        positions = marker_positions(body, starts, 0, fps, name)
    points = Points(
        positions,
        fps,
        name,
        text.distinct(names[marker] for marker in kept),
        metres_per_unit=length_unit(settings.get("units")),
        usual_up="y",
    )
    return by_subject(points)


def format_trc(motion: Motion, name: str) -> bytes:
    """World positions in the motion's own axes: in its unit if that is metric, or else in m."""
    metres = assumed_unit(motion, name)
    unit = next((x for x in ("mm", "cm") if np.isclose(METRES_PER_UNIT[x], metres, 1e-6, 0)), "m")
    positions = motion.positions().reshape(len(motion), -1) * (metres / METRES_PER_UNIT[unit])
    names = text.distinct(map(_one_word, motion.skeleton.names))
    rate, frames = f"{motion.fps:.10g}", len(motion)
    axes = [f"{axis}{marker + 1}" for marker in range(len(names)) for axis in "XYZ"]
    lines = [
        ["PathFileType", "4", "(X/Y/Z)", escape(_one_word(Path(name).name))],
        _SETTINGS,
        [rate, rate, frames, len(names), unit, rate, 1, frames],
        ["Frame#", "Time", *(cell for marker in names for cell in (escape(marker), "", ""))],
        ["", "", *axes],
        [],
    ]
    file = io.StringIO()
    file.writelines("\t".join(map(str, line)) + "\n" for line in lines)
    rows = np.column_stack([np.arange(frames) + 1, np.arange(frames) / motion.fps, positions])
    np.savetxt(file, rows, fmt=["%d", "%.8f"] + ["%.7f"] * len(axes), delimiter="\t")
    return file.getvalue().encode(errors="replace")


def _one_word(name: str) -> str:
    """Many readers split the header at any white space."""
    return re.sub(r'[\s"]', "_", name) or "_"


def _words(cells: list[str]) -> list[str]:
    """Some writers separate the header's cells with spaces, and the data's with tabs."""
    return " ".join(cells).split()


def _marker_names(cells: list[str]) -> list[str]:
    """The names after `Frame#` and `Time`, each over three columns or all side by side."""
    labels = cells[2:] if len(cells) > 2 else _words(cells)[2:]
    while labels and not labels[-1]:
        labels = labels[:-1]
    if any(labels[1::3] + labels[2::3]):
        return [label for label in labels if label]
    return [label or f"joint{marker}" for marker, label in enumerate(labels[::3])]


def _compare_with_times(fps: float, rows: list[Row], name: str) -> None:
    (first, start), (last, stop) = parse_numbers([rows[0], rows[-1]], [0, 1], name).tolist()
    if stop > start and abs((last - first) - (stop - start) * fps) > 1 + 0.02 * (last - first):
        logger.warning(
            "%s states %g Hz, which is used, but its times go by at %.4g Hz.",
            *(name, fps, (last - first) / (stop - start)),
        )
