"""The mode that forecasts for another process: a JSON line in, and a JSON line out."""

import dataclasses
import json
import logging
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.cli import inference
from experiments.cli.export import region_arguments
from experiments.cli.options import Options
from experiments.cli.unused import warn_unused
from posejax.errors import PosejaxError
from posejax.formats.positions import Points, to_motion
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import METRES_PER_UNIT
from posejax.inference.body_predictor import BodyPredictor
from posejax.inference.export import standing
from posejax.inference.futures import check_region, frame_count
from posejax.inference.live import Stream
from posejax.skeletons.layouts import LAYOUTS

logger = logging.getLogger(__name__)

_KEYS = ("positions", "time", "dropped", "points", "names")
_LONGEST_LINE = 64_000_000  # In bytes: room for a depth camera's points.
_DIGITS = 5  # Of the body's size.


def stream(options: Options) -> None:
    if len(options.input) > 1:
        raise PosejaxError("--mode=stream takes at most one --input.")
    model, settings = inference.load_model(options), region_arguments(options)
    seconds, body = inference.forecast_seconds(options), inference.body_arguments(model, options)
    frame_count(seconds, 1.0)
    if settings:
        check_region(seconds, model.region_seconds, settings["probability"])

    def start(history: Motion) -> Stream:
        return model.stream(history, seconds, **body, **settings)

    live, unread = None, ["joints", "clip", "person"]
    if options.input:
        (history,), unread = inference.read_inputs(options), []
        with inference.with_file_names(*options.input):
            live = start(history)
    elif not isinstance(model, BodyPredictor):
        live, unread = start(standing(model.rest_motion())), [*unread, "fps", "unit", "up"]
        live.restart()
    elif options.fps is None or not 0 < options.fps < math.inf:
        raise PosejaxError(
            "--mode=stream needs the frames' rate. Give --fps, or a clip of the same tracker as "
            "--input."
        )
    for flag in unread:
        warn_unused(options, flag, "without --input")
    logger.info("Reading frames from standard input.")

    for number, line in enumerate(iter(_next_line, b""), 1):
        try:
            message = _parsed(line)
            live = live or _started(message, options, start)
            answer = _answer(live, message)
        except PosejaxError as error:
            answer = {"error": f"Line {number}: {error}"}
        print(json.dumps(answer, separators=(",", ":")), flush=True)


def _next_line() -> bytes:
    """Of one that is too long, only the start is kept."""
    line = rest = sys.stdin.buffer.readline(_LONGEST_LINE)
    while len(rest) == _LONGEST_LINE and not rest.endswith(b"\n"):
        rest = sys.stdin.buffer.readline(_LONGEST_LINE)
    return line


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        message = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise PosejaxError(f"this is not JSON ({error}). Write one frame a line.") from None
    message = message if isinstance(message, dict) else {"positions": message}
    if unknown := [key for key in message if key not in _KEYS]:
        raise PosejaxError(f"the key {unknown[0][:40]!r} is not one of {', '.join(_KEYS)}.")
    if "positions" not in message:
        raise PosejaxError('there are no "positions". Give null for them if nobody was seen.')
    if (joints := message["positions"]) is not None:
        message["positions"] = _coordinates(joints)
    return message


def _coordinates(joints: Any) -> np.ndarray:
    """`[J, 3]`, with NaN for null."""
    try:
        rows = [[None] * 3 if joint is None else joint for joint in joints]
        if {type(value) for row in rows for value in row} <= {float, int, type(None)}:
            return np.array(rows, np.float64).reshape(len(rows), 3)
    except (TypeError, ValueError, OverflowError):
        pass
    raise PosejaxError("positions must be a list with [x, y, z] for each joint, or null if unseen.")


def _started(
    message: dict[str, Any], options: Options, start: Callable[[Motion], Stream]
) -> Stream:
    """A stream on the skeleton of this frame, which has not yet been given the frame."""
    frame, names = message["positions"], message.get("names")
    if frame is None or not len(frame) or not np.isfinite(frame).all():
        raise PosejaxError("without --input, the stream starts at a frame that shows every joint.")
    if names is None:
        layouts = [each.names for each in LAYOUTS.values() if len(each.names) == len(frame)]
        names = layouts[0] if len(layouts) == 1 else None
    elif not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise PosejaxError('"names" must be a list with a name for each joint.')
    unit = METRES_PER_UNIT[options.unit] if options.unit else None
    points = Points(frame[None], options.fps, "the first frame", names, metres_per_unit=unit)
    pose = to_motion(points, up=options.up)  # type: ignore[arg-type]
    if len(pose.skeleton) < len(frame):
        raise PosejaxError("without --input, the stream starts at a frame that shows every joint.")
    live = start(standing(pose))
    live.restart()
    return live


def _answer(live: Stream, message: dict[str, Any]) -> dict[str, Any]:
    frame, time = message["positions"], message.get("time")
    frame = np.full_like(live.pose, np.nan) if frame is None else frame
    if "points" in message and live.sizer is None:
        raise PosejaxError('"points" need a region, and this model has none that far ahead.')
    future = live.step(frame, dropped=message.get("dropped", 0), time=time)
    arrays, region = {"pose": live.pose, "future": future}, live.region
    if region is not None:
        arrays["radii"] = region.radii
    if "points" in message:
        arrays["clearance"] = region.clearance(message["points"])
    answer: dict[str, Any] = dict.fromkeys(arrays)
    if np.isfinite(size := np.ptp(future[0], axis=0).max()):
        # Rounded numbers are far quicker to write and to read. JSON has no infinity.
        digits = _DIGITS - math.floor(math.log10(size or 1))
        for name, values in arrays.items():
            answer[name] = np.minimum(values, 1e30).round(digits).tolist()
    return {"time": time, **answer, "faults": dataclasses.asdict(live.faults)}
