"""Writes Biovision hierarchy (BVH) files."""

import io
import re

import numpy as np

from posejax.formats.bvh import END_SUFFIX, POSITIONS, ROTATIONS
from posejax.formats.euler import to_euler
from posejax.geometry.motion import Motion
from posejax.skeletons.posing import with_rotations

# Less than this, in radians or as a share of the longest bone, is rounding and needs no channel.
_STILL = 1e-6


def format_bvh(motion: Motion, name: str) -> bytes:
    """The motion in its skeleton's own channels, with more for any joint that needs them.

    A motion of positions alone is given rotations first.
    """
    motion = with_rotations(motion) if motion.rotations is None else motion
    assert motion.rotations is not None
    skeleton = motion.skeleton
    lines = ["HIERARCHY"]
    columns: list[np.ndarray] = []
    # A joint to open, or None for a brace to close, and its depth.
    pending: list[tuple[int | None, int]] = [(skeleton.root, 0)]
    while pending:
        joint, depth = pending.pop()
        if joint is None:
            lines.append("\t" * depth + "}")
            continue
        offset, channels = _channels(motion, motion.rotations, joint)
        lines += ["\t" * depth + line for line in _opening(motion, joint, offset, list(channels))]
        columns += channels.values()
        pending.append((None, depth))
        pending += [(child, depth + 1) for child in reversed(skeleton.children[joint])]
    lines += ["MOTION", f"Frames: {len(motion)}", f"Frame Time: {1 / motion.fps:.12f}", ""]
    file = io.BytesIO()
    file.write("\n".join(lines).encode(errors="replace"))
    np.savetxt(file, np.column_stack(columns), fmt="%.6f")
    return file.getvalue()


def _opening(motion: Motion, joint: int, offset: np.ndarray, channels: list[str]) -> list[str]:
    skeleton = motion.skeleton
    body = ["{", "\tOFFSET " + " ".join(f"{value:.6f}" for value in offset)]
    if not channels and _is_end_site(motion, joint):
        return ["End Site", *body]
    keyword = "ROOT" if joint == skeleton.root else "JOINT"
    label = re.sub(r"[{}\r\n]", "_", skeleton.names[joint])
    return [f"{keyword} {label}", *body, " ".join(["\tCHANNELS", str(len(channels)), *channels])]


def _is_end_site(motion: Motion, joint: int) -> bool:
    """Whether the joint is a leaf that would get its name back from a bare End Site."""
    skeleton = motion.skeleton
    implied = skeleton.names[skeleton.parents[joint]] + END_SUFFIX
    is_leaf = joint != skeleton.root and not skeleton.children[joint]
    return is_leaf and bool(re.fullmatch(re.escape(implied) + r"(_\d+)?", skeleton.names[joint]))


def _channels(
    motion: Motion, rotations: np.ndarray, joint: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A joint's offset `[3]`, and the values `[T]` of each of its channels, in order."""
    skeleton, path = motion.skeleton, motion.translations[:, joint]
    layout = _layout(motion, joint)
    turns = [channel for channel in layout if channel in ROTATIONS]
    turns += [channel for channel in ROTATIONS if channel not in turns]
    angles = to_euler("".join(channel[0] for channel in turns), rotations[:, joint])
    values = dict(zip([*POSITIONS, *turns], [*path.T, *np.degrees(angles.T)], strict=True))

    moves = np.ptp(path, axis=0) > _STILL * np.abs(skeleton.offsets).max()
    if (moves & ~np.isin(POSITIONS, layout)).any():
        layout = [*POSITIONS, *(channel for channel in layout if channel in ROTATIONS)]
    if ((np.abs(angles).max(axis=0) > _STILL) & ~np.isin(turns, layout)).any():
        layout += [channel for channel in turns if channel not in layout]
    offset = np.where(np.isin(POSITIONS, layout), skeleton.offsets[joint], path[0])
    return offset, {channel: values[channel] for channel in layout}


def _layout(motion: Motion, joint: int) -> list[str]:
    if motion.skeleton.channels is not None:
        return list(motion.skeleton.channels[joint])
    if joint == motion.skeleton.root:
        return [*POSITIONS, *ROTATIONS]
    return [] if _is_end_site(motion, joint) else list(ROTATIONS)
