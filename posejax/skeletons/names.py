"""The parser of joint names: which part of the body a name stands for, and on which side."""

import functools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Literal, NamedTuple
from unicodedata import normalize

__all__ = [
    "Arm",
    "Leg",
    "Part",
    "Trunk",
    "is_helper",
    "is_whole_body",
    "left_right_pairs",
    "part_of",
    "plain_names",
    "read_part",
    "side_of",
    "split_side",
    "words_of",
]

Limb = Literal["trunk", "arm", "leg"]


class Part(NamedTuple):
    """A place on the body.

    Attributes:
        limb: the trunk includes the head.
        rank: the order along the limb, from the pelvis outwards.
        side: `l` or `r` for an arm or a leg, if the name says.
        finger: which finger, if any.
    """

    limb: Limb
    rank: float
    side: str = ""
    finger: str = ""


# The ranks along each limb.
Trunk = IntEnum("Trunk", "PELVIS SPINE CHEST NECK HEAD FACE", start=0)
Leg = IntEnum("Leg", "HIP KNEE ANKLE FOOT TOE", start=0)
Arm = IntEnum("Arm", "COLLAR SHOULDER UPPER_ARM ELBOW WRIST HAND FINGER", start=0)

_SIDES = ("left", "right", "l", "r")
_FINGERS = "thumb|index|middle|ring|pinky|little"
# The first that matches counts. What starts with ^ is a marker's label in a gait laboratory.
_PARTS: tuple[tuple[str, Limb, int], ...] = (
    (
        r"toe|heel|\bball|foot ?(index|end|tip)|\d ?meta|^(hee|calc?|fcc|(f?mt|fm) \d)\b",
        "leg",
        Leg.TOE,
    ),
    (r"foot", "leg", Leg.FOOT),
    (r"ankle|^(ank|[lm]?mal)\b", "leg", Leg.ANKLE),
    (r"thigh|femur|up(per)? ?leg|leg upper|^(thi|th \d)\b", "leg", Leg.HIP),
    (
        r"knee|\bshin|shank|calf|tibia|\bleg|low(er)?leg|^(kne|tib|shn|sha|tb|[lm]fc)\b",
        "leg",
        Leg.KNEE,
    ),
    (
        rf"\b(hand)?({_FINGERS})(finger)?\b(?!.*(spine|back|hip))|finger|hand ?tip",
        "arm",
        Arm.FINGER,
    ),
    (r"hand|palm|^fin\b", "arm", Arm.HAND),
    (r"wrist|^wr[abi]\b", "arm", Arm.WRIST),
    (
        r"elbow|fore ?arm|low(er)? ?arm|arm lower|radius|ulna|\bf ?arm|^(elb|frm|[lm]el)\b",
        "arm",
        Arm.ELBOW,
    ),
    (r"\barm\b|(up|upper|\bu)arm|humerus|^(upa|ua)\b", "arm", Arm.UPPER_ARM),
    (
        r"spine shoulder|shoulder cent|chest|thorax|stern|^(clav(?!icle)|strn|ster|t \d)",
        "trunk",
        Trunk.CHEST,
    ),
    (r"shoulder|shldr|^(sho|acro?)\b", "arm", Arm.SHOULDER),
    (r"collar|clavicle|scapula", "arm", Arm.COLLAR),
    (r"nose|\beye|\bears?\b|mouth|jaw|head ?(end|top)", "trunk", Trunk.FACE),
    (r"head|^([fb]hd|hd[fb])\b", "trunk", Trunk.HEAD),
    (r"neck|^c 7", "trunk", Trunk.NECK),
    (r"pelvi|spine ?base|waist|sacr|\broot\b|^([ap]sis?|[fb]wt|v?sac)\b", "trunk", Trunk.PELVIS),
    (r"\b(mid|c)?hips?\b|\bhipjoint", "leg", Leg.HIP),
    (r"spine|torso|abdomen|belly|^ab$|(lower|upper) ?back", "trunk", Trunk.SPINE),
)
# MMD's standard bones. A longer name comes before the one that it starts with.
_JAPANESE = {
    **{
        "左": "left",
        "右": "right",
        "上半身": "spine",
        "下半身": "pelvis",
        "腰キャンセル": "helper",
    },
    **{"肩": "collar", "腕": "upper arm", "ひじ": "elbow", "肘": "elbow", "手首": "wrist"},
    **{
        "足首": "ankle",
        "足先": "toe",
        "つま先": "toe",
        "足": "thigh",
        "ひざ": "knee",
        "膝": "knee",
    },
    **{"首": "neck", "頭": "head", "捩": "twist", "先": "end"},
}
_JAPANESE_WORD = re.compile("|".join(_JAPANESE))
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_HELPER = re.compile(
    r"twist|roll|pole|target|ctrl|control|helper|share|bulge|corrective|tweak|adjust|socket|slot"
    r"|parent|\b(ik|fk|mch|vis|sec|aim|d$)\b|(end|nub|tip|top|site)\b"
)


def words_of(name: str) -> list[str]:
    """The lower-case words and numbers of a name: `left`, `hand` and `2` for `rig:LeftHand2`."""
    name = name.split(":")[-1][-100:]
    if not name.isascii():
        # NFKC makes the full-width letters of MMD's IK bones plain ones.
        name = _JAPANESE_WORD.sub(lambda x: f" {_JAPANESE[x[0]]} ", normalize("NFKC", name))
    return [word.lower() for word in _WORD.findall(name)]


def split_side(name: str) -> tuple[str, str]:
    """`l`, `r` or nothing, where a word of its own gives the side; and the other words."""
    words = words_of(name)
    side = next((word[0] for word in words if word in _SIDES), "")
    return side, " ".join(word for word in words if word not in _SIDES)


@functools.lru_cache(maxsize=4096)
def part_of(name: str) -> Part | None:
    """The place that a name such as `left_knee`, `mixamorig:LeftLeg` or `LKNE` stands for."""
    side, rest = split_side(name)
    whole = _match(rest, side)
    if not side and (joined := re.match("|".join(_SIDES), rest)):
        sided = _match(rest[joined.end() :], rest[0])
        # The l of `leg` or `lower_arm` is no side: without it the name means something else.
        starts_a_word = re.match("leg|low|ring|radius|root|little", rest)
        return sided if sided and not starts_a_word else whole
    return whole


def side_of(name: str) -> str:
    """`l`, `r`, or nothing for the trunk. A label such as `RFAulna` has a side but no part."""
    if part := part_of(name):
        return part.side
    initial = re.match("[LR](?=[A-Z])", name.split(":")[-1])
    return split_side(name)[0] or (initial[0].lower() if initial else "")


def left_right_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The (left, right) joints whose names differ only in `left` and `right`, or `l` and `r`."""
    swap = {"left": "right", "l": "r", "左": "右"}
    unpaired, pairs = {name.lower(): joint for joint, name in enumerate(names)}, []
    for joint, name in enumerate(names):
        plain = name.lower()
        if side_of(name) == "r" or unpaired.get(plain) != joint:
            continue
        # All whole words first. Then any one place, as in `Lhip` or `THIGHL`.
        twins = [_WORD.sub(lambda word: swap.get(word[0].lower(), word[0]), name).lower()]
        places = re.finditer("left|l|左", plain)
        twins += [plain[: x.start()] + swap[x[0]] + plain[x.end() :] for x in places]
        if twin := next((x for x in twins if x != plain and x in unpaired), None):
            pairs.append((unpaired.pop(plain), unpaired.pop(twin)))
    return pairs


def plain_names(names: Sequence[str]) -> list[str]:
    """Lower-case words, without the namespace or the prefix that nearly all joints share."""
    names = [re.split(r"[:|]", name)[-1][-100:] for name in names]
    for size in range(max(map(len, names)), 2, -1):
        prefix, count = Counter(name[:size] for name in names).most_common(1)[0]
        if count >= max(0.85 * len(names), 2):
            names = [name.removeprefix(prefix) or name for name in names]
            break
    spaced = (" ".join(words_of(name)) for name in names)
    return [" ".join(re.sub("(left|(?<!up)right)", r" \1 ", name).split()) for name in spaced]


@functools.lru_cache(maxsize=4096)
def read_part(name: str) -> Part | None:
    """`part_of`, which also reads a side that is stuck to the end, as in `THIGHL`."""
    part = part_of(name)
    if (not part or (part.limb != "trunk" and not part.side)) and name.endswith(("l", "r")):
        sided = part_of(f"{name[:-1]} {name[-1]}")
        return sided if sided and sided.side else part
    return part


def is_helper(name: str) -> bool:
    """Whether a plain name is that of a twist joint, a rig's control or the end of a chain."""
    return bool(_HELPER.search(re.sub("bend", "", name)))


def is_whole_body(names: Iterable[str]) -> bool:
    """Whether the names include both an arm and a leg."""
    return {"arm", "leg"} <= {part.limb for part in map(part_of, names) if part}


def _match(words: str, side: str) -> Part | None:
    for pattern, limb, rank in _PARTS:
        if not re.search(pattern, words):
            continue
        if not side and limb == "leg" and "hip" in words:
            return Part("trunk", Trunk.PELVIS)
        if limb == "arm" and rank == Arm.FINGER:
            finger, number = re.search(_FINGERS, words), re.search(r"\d{1,2}$", words)
            along = int(number[0]) / 100 if number else 0
            return Part(limb, rank + along, side, finger[0] if finger else "")
        return Part(limb, rank, "" if limb == "trunk" else side)
    return None
