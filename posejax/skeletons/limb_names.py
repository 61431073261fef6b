"""Which joints could be each shoulder, elbow, wrist, hip, knee and ankle, going by their names."""

import functools
import re
from collections import Counter
from collections.abc import Sequence

from posejax.skeletons import names as anatomy
from posejax.skeletons.names import Part, part_of, words_of
from posejax.skeletons.stick_figure import Group

__all__ = ["Choices", "is_helper", "limb_choices", "marker_groups", "plain_names", "read_part"]

# For one joint of the body, what it could be and how far-fetched that is.
Choices = dict[Group, float]

# For the three joints of a limb, the cost of each rank of name. A bone may be named at its start
# or at its end, and a "shoulder" may be a collar bone, so the shape has the last word.
_RANKS: dict[str, tuple[dict[int, float], ...]] = {
    "arm": (
        {anatomy.SHOULDER: 0, anatomy.UPPER_ARM: 0, anatomy.COLLAR: 1.5},
        {anatomy.ELBOW: 0, anatomy.UPPER_ARM: 1.5},
        {anatomy.WRIST: 0, anatomy.HAND: 2, anatomy.ELBOW: 2.5, anatomy.FINGER: 6},
    ),
    "leg": (
        {anatomy.HIP: 0, anatomy.KNEE: 1.5},
        {anatomy.KNEE: 0, anatomy.HIP: 1.5},
        {anatomy.ANKLE: 0, anatomy.FOOT: 1, anatomy.KNEE: 2, anatomy.TOE: 5},
    ),
}
_HELPER = re.compile(
    r"twist|roll|pole|target|ctrl|control|helper|share|bulge|corrective|tweak|adjust|socket|slot"
    r"|\b(ik|fk|mch|vis|sec|aim)\b|(end|nub|tip|top|site)\b"
)
_HELPER_COST = 2.0
_MAX_CHOICES = 6

# Markers on the skin, by their labels without the side. For each joint the best set comes first,
# and the joint is the mean of the set.
_MARKERS = {
    "arm": (
        (r"sjc|gh[jc]*", r"sho|acro?(m\w*)?|[ap]sh|ac|cap|sae|caj|[fb]sh|shoulder(top|back|front)"),
        (r"ejc", r"elb[ml]?|[lm]el[bw]?|[lm]elbow|h[lm]e|elbow(out|in|lat\w*|med\w*)"),
        (
            r"wjc",
            r"wr[abi]|[io]wr|[ru]sp|fa(radius|ulna)|[lm]wrist|wrist(in|out|lat\w*|med\w*|rad|uln)",
        ),
    ),
    "leg": (
        (
            r"hjc|fep",
            r"[ap]sis?|[fb]wt|i[ap]s|waist(front|back)",
            r"gtro?|ftc|(greater)?troch\w*",
        ),
        (r"kjc", r"kne[ml]?|kn[im]|[lm]fcv?|f[lm]e|[lm]kne?e?|knee(out|in|lat\w*|med\w*)"),
        (r"ajc", r"ank[ml]?|[lm]?malv?|fal|tam|[lm]ank(le)?|ankle(out|in|lat\w*|med\w*)"),
    ),
}
_MARKER_COST = -4.0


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


def limb_choices(names: Sequence[str]) -> list[Choices]:
    """From plain names, the choices for the body's 12 limb joints."""
    parts = [read_part(name) for name in names]
    markers = marker_groups(names)
    found: list[Choices] = []
    for limb in ("arm", "leg"):
        for side in "lr":
            own = {j: int(x.rank) for j, x in enumerate(parts) if x and x[::2] == (limb, side)}
            for ranks in _RANKS[limb]:
                costs = {
                    joint: ranks[rank] + _HELPER_COST * is_helper(names[joint])
                    for joint, rank in own.items()
                    if rank in ranks
                }
                best = sorted(costs, key=lambda joint: (costs[joint], names[joint]))
                found.append({(joint,): costs[joint] for joint in best[:_MAX_CHOICES]})
    for choices, group in zip(found, markers, strict=True):
        if group:
            choices[group] = _MARKER_COST
    return found


def marker_groups(names: Sequence[str]) -> list[Group]:
    """From plain names, the markers around each of the 12 limb joints, which may be none."""
    groups = []
    for limb in ("arm", "leg"):
        for side in ("left", "right"):
            labels = [(j, x) for j, name in enumerate(names) for x in _labels(name, side)]
            for patterns in _MARKERS[limb]:
                sets = (
                    tuple(j for j, label in labels if pattern.fullmatch(label))
                    for pattern in map(re.compile, patterns)
                )
                groups.append(next(filter(None, sets), ()))
    return groups


@functools.lru_cache(maxsize=4096)
def _labels(name: str, side: str) -> list[str]:
    """What is left of a name without its side: `asi` for `lasi`, and nothing for `rasi`."""
    words = [word for word in name.split() if word not in ("study", "marker") and word.isalpha()]
    if sides := [word for word in words if word in ("left", "right", "l", "r")]:
        if sides[0] not in (side, side[0]):
            return []
        words.remove(sides[0])
        return ["".join(words)]
    label = "".join(words)
    return [label[1:]] * label.startswith(side[0]) + [label[:-1]] * label.endswith(side[0])
