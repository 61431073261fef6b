"""Which markers on the skin surround each joint of a limb, going by their labels."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from posejax.skeletons.names import split_side
from posejax.skeletons.stick_figure import Group

__all__ = [
    "cluster_markers",
    "is_medial",
    "is_on_skin",
    "marker_groups",
    "pelvis_markers",
    "stand_ins",
]


class _Labels(NamedTuple):
    """Patterns for the labels around one joint, without their side and numbers.

    Attributes:
        word: the joint's own name.
        sets: the joint is the mean of the first of these that a file has.
        lateral: with `medial`, the last set: the markers on the joint's two sides.
        around: where none of those is, the joint is between the markers of these two segments.
    """

    word: str
    sets: tuple[str, ...]
    lateral: str = ""
    medial: str = ""
    around: tuple[str, str] | None = None


_ARM = (
    _Labels(
        "shoulder",
        (
            r"sjc|gh[jc]*",
            r"sho|acro?(m\w*)?|[ap]sh|ac|sa[ejt]|caj|[fb]sh|shoulder(top|back|front)",
            r"cap",  # Which is on the hand in some sets.
        ),
    ),
    _Labels(
        "elbow",
        ("ejc",),
        r"elbl?|lel[bw]?|hle|lee|ael",
        r"elbm(ed)?|mel[bw]?|hme|mee",
        (r"u(p|pper)?arm\w*|upa|ua|hum|bicep", r"f(ore)?arm\w*|frm|fra|fa|fasuperior"),
    ),
    _Labels(
        "wrist",
        ("wjc",),
        r"wr[abiru]|[io]wr|[ru]sp|uhe|w[tp]s|fa(radius|ulna)|wrist(rad|uln)|lw(ri)?",
        r"mw(ri)?",
    ),
)
_LEG = (
    _Labels(
        "hip",
        (
            r"hjc|fep",
            r"[ap]sis?|[fb]wt|i[ap]s|waist(front|back)",
            r"gt(ro?)?|ftc|(greater)?troch\w*",
        ),
    ),
    _Labels(
        "knee",
        ("kjc",),
        r"knel?|lfcv?|fle|lkne?|lek?",
        r"knem(ed)?|kn[im]|mfcv?|fme|mkne?|mek?",
        (r"thigh\w*|thi?|th[ap][pd]?", r"(shank|shin|tib)\w*|tb|sk|shn|sha|ti[ap][pd]|ttc|fax"),
    ),
    _Labels(
        "ankle",
        ("ajc",),
        r"ankl?|l?malv?|fal|lank|lma?",
        r"ankm(ed)?|mmalv?|tam|mank|mma?|med",
        (r"heel\w*|hee|calc?|fcc|ca", r"midfoot\w*"),
    ),
)
_JOINTS = [(side, labels) for limb in (_ARM, _LEG) for side in "lr" for labels in limb]
_HIPS = slice(6, None, 3)


def marker_groups(names: Sequence[str]) -> list[Group]:
    """From plain names, the markers around each of the 12 limb joints, which may be none."""
    return [_group(names, side, labels) for side, labels in _JOINTS]


def is_on_skin(names: Sequence[str]) -> bool:
    """Whether plain names are those of markers. No skeleton has the ones of the pelvis."""
    return all(_group(names, side, labels) for side, labels in _JOINTS[_HIPS])


def stand_ins(names: Sequence[str]) -> list[Group]:
    """For each limb joint that has no marker of its own, those on the segments that meet there."""
    groups: list[Group] = [()] * len(_JOINTS)
    if is_on_skin(names):
        for k, (side, labels) in enumerate(_JOINTS):
            own = _group(names, side, labels) + _matching(names, side, rf"\w*{labels.word}\w*")
            if labels.around and not own:
                first, second = (_matching(names, side, each) for each in labels.around)
                # The heel alone is near enough to the ankle.
                if first and (second or labels.word == "ankle"):
                    groups[k] = tuple(sorted(first + second))
    return groups


def cluster_markers(names: Sequence[str]) -> set[int]:
    """The markers along the thighs, shanks and arms, which a rig's bones would be named like."""
    segments = [x for labels in (_ARM[1], _LEG[1]) for x in labels.around or ()]
    found = (_matching(names, side, pattern) for side in "lr" for pattern in segments)
    return set().union(*found) if is_on_skin(names) else set()


def is_medial(group: Group, names: Sequence[str], joint: int) -> bool:
    """Whether all the markers taken for one of the 12 limb joints are on its inner side."""
    return set(group) <= set(_medial(names, *_JOINTS[joint]))


def pelvis_markers(names: Sequence[str]) -> tuple[list[int], list[int]]:
    """The markers at the back of the pelvis, and those at its front."""
    back, front = (
        [joint for side in "lr" for joint in _matching(names, side, pattern)]
        for pattern in (r"psis?|bwt|ips|waistback", r"asis?|fwt|ias|waistfront")
    )
    return back + [j for j, name in enumerate(names) if re.match(r"(v ?)?sac", name)], front


def _group(names: Sequence[str], side: str, labels: _Labels) -> Group:
    for pattern in labels.sets:
        if found := _matching(names, side, pattern):
            return found
    if not labels.lateral:
        return ()
    word = labels.word
    lateral = _matching(names, side, rf"{labels.lateral}|l(at|ateral)?{word}|{word}(out|lat\w*)")
    medial = _medial(names, side, labels)
    if medial and not lateral and (plain := _matching(names, side, word)):
        # Beside `mknee`, the lateral marker is just `knee`, and so may a joint centre be.
        words = set(names[medial[0]].split())
        lateral = (max(plain, key=lambda joint: len(words & set(names[joint].split()))),)
    return tuple(sorted(lateral + medial))


def _medial(names: Sequence[str], side: str, labels: _Labels) -> Group:
    word = labels.word
    return _matching(names, side, rf"{labels.medial}|m(ed|edial)?{word}|{word}(in|med\w*)")


def _matching(names: Sequence[str], side: str, pattern: str) -> Group:
    matches = re.compile(pattern).fullmatch
    return tuple(joint for joint, label in _labelled(tuple(names), side) if matches(label))


@functools.lru_cache(maxsize=16)
def _labelled(names: tuple[str, ...], side: str) -> list[tuple[int, str]]:
    """What is left of one side's names without it: `asi` for `lasi`, and nothing for `rasi`."""
    found = []
    for joint, name in enumerate(names):
        words = [x for x in name.split() if x not in ("study", "marker", "q") and x.isalpha()]
        stated, rest = split_side(" ".join(words))
        label = rest.replace(" ", "")
        if not stated and label.startswith(("l", "r")):
            stated, label = label[0], label[1:]
        elif not stated:
            stated, label = label[-1:], label[:-1]
        if stated == side and label:
            found.append((joint, label))
    return found
