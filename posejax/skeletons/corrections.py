"""Reads the text of `--body`, such as `left_wrist=LHand,neck=Spine3+Spine4`."""

from typing import cast

import numpy as np

from posejax.errors import PosejaxError, require_choice, suggest
from posejax.geometry.skeleton import AXES, Axis, direction
from posejax.skeletons.body import BODY
from posejax.skeletons.joint_map import short_names
from posejax.skeletons.stick_figure import Group

__all__ = ["parse_corrections"]


def split_up(text: str) -> tuple[np.ndarray | None, str]:
    """The direction `[3]` of the text's last entry such as `up=z`, if any, and the others."""
    up, others = None, []
    for entry in text.split(","):
        role, _, axis = (word.strip().lower() for word in entry.partition("="))
        if role == "up":
            require_choice("--body's up", axis, AXES)
            up = direction(cast(Axis, axis))
        else:
            others.append(entry)
    return up, ",".join(others)


def parse_corrections(text: str, names: tuple[str, ...]) -> dict[int, Group]:
    """For each of the body's joints that the text names, the skeleton's joints that make it."""
    corrections: dict[int, Group] = {}
    for entry in filter(str.strip, text.split(",")):
        role, equals, sources = (word.strip() for word in entry.partition("="))
        if not (equals and sources):
            raise PosejaxError(
                f"--body cannot read {entry.strip()!r}. Write pairs such as "
                "left_wrist=LHand,neck=Spine3+Spine4."
            )
        if role.lower() not in BODY.names:
            raise PosejaxError(f"--body has no joint {role!r}. {suggest(role.lower(), BODY.names)}")
        if (row := BODY.names.index(role.lower())) in corrections:
            raise PosejaxError(f"--body gives {role} twice. Keep one, or join them with +.")
        # The log shows `(none)` for a head that is derived, and its line can be pasted back.
        if sources != "(none)":
            joints = [sources] if sources in names else sources.split("+")
            corrections[row] = tuple(sorted({_find(x.strip(), role, names) for x in joints}))
    return corrections


def _find(name: str, role: str, names: tuple[str, ...]) -> int:
    short = short_names(names)
    for known in (names, short):
        if name in known:
            return known.index(name)
        alike = [joint for joint, each in enumerate(known) if each.lower() == name.lower()]
        if len(alike) == 1:
            return alike[0]
    raise PosejaxError(
        f"--body sets {role} to {name!r}, and the motion has no such joint. {suggest(name, short)}"
    )
