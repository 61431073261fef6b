"""Reads Acclaim motion (AMC) files, with the ASF skeleton that lies beside them."""

from pathlib import Path

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits, text
from posejax.formats.asf import AsfRig, match_name, parse_asf
from posejax.formats.euler import from_euler
from posejax.formats.inferred.up_axis import with_inferred_up
from posejax.formats.text import Line
from posejax.geometry.motion import Motion
from posejax.geometry.unwrapping import unwrap

USUAL_FPS = 120.0


def read_amc(path: Path, fps: float | None = None) -> Motion:
    """The motion of an AMC file. Few state a rate, so `fps` or CMU's 120 Hz stands in."""
    name, asf = str(path), find_asf(path)
    rig = parse_asf(text.read_bytes(asf), str(asf))
    lines, degrees = text.content_lines(text.read_bytes(path)), rig.degrees
    for number, line in lines:
        if line.startswith(":"):
            keyword, *words = line.lower().split()
            degrees = {":degrees": True, ":radians": False}.get(keyword, degrees)
            if keyword == ":samples-per-second":
                fps = max(0, text.parse_number("".join(words), f"{name}, line {number}")) or fps
    if fps is None:
        text.warn_once(
            f"AMC files give no frame rate, so {USUAL_FPS:g} Hz is assumed. "
            "State another with --config.data.fps, --fps or fps=."
        )
    lines = [line for line in lines if not line[1].startswith(":")]
    frames, values = _parse_frames(lines, rig, name)
    return _to_motion(rig, frames, values, degrees, fps or USUAL_FPS)


def find_asf(path: Path) -> Path:
    """`01_02.asf`, then `01.asf`, then the only ASF file in the folder of `01_02.amc`."""
    found = {
        file.stem.lower(): file
        for file in path.parent.iterdir()
        if file.suffix.lower() == ".asf" and not file.name.startswith(".")
    }
    parts = path.stem.lower().split("_")
    for count in range(len(parts), 0, -1):
        if (stem := "_".join(parts[:count])) in found:
            return found[stem]
    # A skeleton with another subject's number would be read without complaint, and be wrong.
    if len(found) == 1 and not (parts[0].isdigit() and min(found).isdigit()):
        return found[min(found)]
    raise PosejaxError(f"{path} needs its skeleton. Put it beside the file, as {path.stem}.asf.")


def _parse_frames(lines: list[Line], rig: AsfRig, name: str) -> tuple[int, dict[str, np.ndarray]]:
    """The number of frames, and `[T, channels]` for each bone that the file moves."""
    starts = [index for index, (_, line) in enumerate(lines) if line.isdecimal()]
    limits.check_size(len(starts), len(rig.skeleton), name)
    if starts[0]:
        raise PosejaxError(f"{name}, line {lines[0][0]}: a frame number must come first. Add it.")
    rows: dict[str, list[Line]] = {}
    for frame, (start, end) in enumerate(zip(starts, [*starts[1:], len(lines)], strict=True)):
        for number, line in lines[start + 1 : end]:
            label, words = match_name(line.split(), rig.bones)
            if label is None:
                raise PosejaxError(
                    f"{name}, line {number}: the ASF file has no bone {line.split()[0][:40]!r}. "
                    "Put this take's own skeleton beside it."
                )
            if rig.bones[label].channels:
                rows.setdefault(label, []).append((number, " ".join(words)))
        if wrong := [label for label, own in rows.items() if len(own) != frame + 1]:
            raise PosejaxError(
                f"{name}, line {lines[end - 1][0]}: bone {wrong[0]!r} must come once in every "
                f"frame, and frame {frame + 1} differs. The file may be cut off: copy it again."
            )
    limits.check_size(len(starts), len(rows), name)
    return len(starts), {
        label: text.parse_rows(own, len(rig.bones[label].channels), name)
        for label, own in rows.items()
    }


def _to_motion(
    rig: AsfRig, frames: int, values: dict[str, np.ndarray], degrees: bool, fps: float
) -> Motion:
    translations = np.repeat(rig.skeleton.offsets[None], frames, axis=0)
    rotations = np.zeros_like(translations)
    for joint, (label, bone) in enumerate(rig.bones.items()):
        if label not in values:
            continue
        own = dict(zip(bone.channels, values[label].T, strict=True))
        for axis, channel in enumerate(("tx", "ty", "tz")):
            if channel in own:
                translations[:, joint, axis] = own.pop(channel)
        if own:
            # The first channel turns first, so it is the last factor of the product.
            axes, angles = "".join(channel[1] for channel in own).upper(), np.array([*own.values()])
            turn = from_euler(axes[::-1], (np.radians(angles) if degrees else angles)[::-1].T)
            rotations[:, joint] = bone.frame.apply(turn)
    return with_inferred_up(Motion(rig.skeleton, fps, translations, unwrap(rotations)))
