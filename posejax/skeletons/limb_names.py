"""Which joints could be each shoulder, elbow, wrist, hip, knee and ankle, going by their names."""

import functools
import re
from collections.abc import Sequence

from posejax.skeletons.names import Arm, Leg, is_helper, read_part, split_side
from posejax.skeletons.stick_figure import Group

__all__ = ["Choices", "limb_choices", "marker_groups"]

# For one joint of the body, its candidates and the cost of each.
Choices = dict[Group, float]

# For the three joints of a limb, the cost of each rank of name. A bone may be named at its start
# or at its end, and a "shoulder" may be a collar bone, so the proportions decide.
_RANKS: dict[str, tuple[dict[int, float], ...]] = {
    "arm": (
        {Arm.SHOULDER: 0, Arm.UPPER_ARM: 0, Arm.COLLAR: 1.5},
        {Arm.ELBOW: 0, Arm.UPPER_ARM: 1.5},
        {Arm.WRIST: 0, Arm.HAND: 2, Arm.ELBOW: 2.5, Arm.FINGER: 6},
    ),
    "leg": (
        {Leg.HIP: 0, Leg.KNEE: 1.5},
        {Leg.KNEE: 0, Leg.HIP: 1.5},
        {Leg.ANKLE: 0, Leg.FOOT: 1, Leg.KNEE: 2, Leg.TOE: 5},
    ),
}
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
        for side in "lr":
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
    stated, rest = split_side(" ".join(words))
    label = rest.replace(" ", "")
    if stated:
        return [label] * (stated == side)
    return [label[1:]] * label.startswith(side) + [label[:-1]] * label.endswith(side)
