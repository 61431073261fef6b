"""Where on the body a joint or marker is, going by its name."""

import functools
import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

__all__ = ["Part", "is_whole_body", "part_of", "side_of", "words_of"]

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


PELVIS, SPINE, CHEST, NECK, HEAD, FACE = range(6)
HIP, KNEE, ANKLE, FOOT, TOE = range(5)
COLLAR, SHOULDER, UPPER_ARM, ELBOW, WRIST, HAND, FINGER = range(7)

_FINGERS = "thumb|index|middle|ring|pinky|little"
# The first that matches counts. What starts with ^ is a marker's label in a gait laboratory.
_PARTS: tuple[tuple[str, Limb, int], ...] = (
    (r"toe|heel|\bball|foot ?(index|end|tip)|^(hee|cal|mt \d)\b", "leg", TOE),
    (r"foot", "leg", FOOT),
    (r"ankle|^(ank|[lm]?mal)\b", "leg", ANKLE),
    (r"thigh|femur|up(per)? ?leg|leg upper|^(thi|th \d)\b", "leg", HIP),
    (r"knee|\bshin|shank|calf|tibia|\bleg|low(er)?leg|^(kne|tib|shn|sha|tb|[lm]fc)\b", "leg", KNEE),
    (rf"\b(hand)?({_FINGERS})(finger)?\b(?!.*(spine|back|hip))|finger|hand ?tip", "arm", FINGER),
    (r"hand|palm|^fin\b", "arm", HAND),
    (r"wrist|^wr[abi]\b", "arm", WRIST),
    (
        r"elbow|fore ?arm|low(er)? ?arm|arm lower|radius|ulna|\bf ?arm|^(elb|frm|[lm]el)\b",
        "arm",
        ELBOW,
    ),
    (r"\barm\b|(up|upper|\bu)arm|humerus|^(upa|ua)\b", "arm", UPPER_ARM),
    (
        r"spine shoulder|shoulder cent|chest|thorax|stern|^(clav(?!icle)|strn|ster|t \d)",
        "trunk",
        CHEST,
    ),
    (r"shoulder|shldr|^(sho|acro?)\b", "arm", SHOULDER),
    (r"collar|clavicle|scapula", "arm", COLLAR),
    (r"nose|\beye|\bears?\b|mouth|jaw|head ?(end|top)", "trunk", FACE),
    (r"head|^[fb]hd\b", "trunk", HEAD),
    (r"neck|^c 7", "trunk", NECK),
    (r"pelvi|spine ?base|waist|sacr|\broot\b|^([ap]sis?|[fb]wt|v?sac)\b", "trunk", PELVIS),
    (r"\b(mid|c)?hips?\b|\bhipjoint", "leg", HIP),
    (r"spine|torso|abdomen|belly|^ab$|(lower|upper) ?back", "trunk", SPINE),
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


def words_of(name: str) -> list[str]:
    """The lower-case words and numbers of a name: `left`, `hand` and `2` for `rig:LeftHand2`."""
    return [word.lower() for word in _WORD.findall(name.split(":")[-1][-100:])]


@functools.lru_cache(maxsize=4096)
def part_of(name: str) -> Part | None:
    """The place that a name such as `left_knee`, `mixamorig:LeftLeg` or `LKNE` stands for."""
    words = words_of(name)
    side = next((word[0] for word in words if word in ("left", "right", "l", "r")), "")
    rest = " ".join(word for word in words if word not in ("left", "right", "l", "r"))
    whole = _match(rest, side)
    if not side and (joined := re.match("left|right|l|r", rest)):
        sided = _match(rest[joined.end() :], rest[0])
        # The l of `leg` or `lower_arm` is no side: without it the name means something else.
        starts_a_word = re.match("leg|low|ring|radius|root|little", rest)
        return sided if sided and not starts_a_word else whole
    return whole


def side_of(name: str) -> str:
    """`l`, `r`, or nothing for the trunk. A label such as `RFAulna` has a side but no part."""
    if part := part_of(name):
        return part.side
    sides = (word[0] for word in words_of(name) if word in ("left", "right", "l", "r"))
    initial = re.match("[LR](?=[A-Z])", name.split(":")[-1])
    return next(sides, initial[0].lower() if initial else "")


def is_whole_body(names: Iterable[str]) -> bool:
    """Whether the names include both an arm and a leg."""
    return {"arm", "leg"} <= {part.limb for part in map(part_of, names) if part}


def _match(words: str, side: str) -> Part | None:
    for pattern, limb, rank in _PARTS:
        if not re.search(pattern, words):
            continue
        if not side and limb == "leg" and "hip" in words:
            return Part("trunk", PELVIS)
        if limb == "arm" and rank == FINGER:
            finger, number = re.search(_FINGERS, words), re.search(r"\d{1,2}$", words)
            along = int(number[0]) / 100 if number else 0
            return Part(limb, rank + along, side, finger[0] if finger else "")
        return Part(limb, rank, "" if limb == "trunk" else side)
    return None
