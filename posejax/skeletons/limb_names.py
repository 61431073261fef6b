"""Which joints could be each shoulder, elbow, wrist, hip, knee and ankle, going by their names."""

from collections.abc import Sequence

from posejax.skeletons.markers import cluster_markers, marker_groups, stand_ins
from posejax.skeletons.names import Arm, Leg, is_helper, read_part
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
_MARKER_COST = -4.0


def limb_choices(names: Sequence[str]) -> list[Choices]:
    """From plain names, the choices for the body's 12 limb joints."""
    parts = [read_part(name) for name in names]
    clusters = cluster_markers(names)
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
    for choices, around, nearby in zip(found, marker_groups(names), stand_ins(names), strict=True):
        if group := around or nearby:
            choices[group] = _MARKER_COST
    # A marker along a segment is the last resort for a joint.
    return [
        {x: each[x] for x in each if not set(x) <= clusters or each[x] < 0} or each
        for each in found
    ]
