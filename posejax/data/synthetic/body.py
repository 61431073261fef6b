"""A puppet on the Human3.6M skeleton: placed feet and a few angles in, joint rotations out.

Lengths are in mm for a body of the skeleton's own size, and angles in radians. The body faces
+z at heading 0, with +y up and +x to its left. Every track is a number or `[T]`.
"""

import dataclasses

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.spatial.transform import Rotation

from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from posejax.geometry.unwrapping import unwrap

Track = float | np.ndarray

LEFT, RIGHT = 1, -1
SIDES = {LEFT: "Left", RIGHT: "Right"}
ANKLE_HEIGHT, BALL_HEIGHT = 80.0, 20.0
STANDING_HEIGHT = 968.0

# A knee never locks: at full stretch its angle would move by jumps.
_MAX_STRETCH = 0.995


@dataclasses.dataclass(frozen=True)
class Foot:
    """A foot in the world.

    Attributes:
        place: `[T, 3]`, the point of the sole under the ankle, were the foot flat.
        heading: where the toes point.
        pitch: positive lifts the heel about the ball; negative lifts the toes.
    """

    place: np.ndarray
    heading: Track
    pitch: Track = 0.0


@dataclasses.dataclass(frozen=True)
class Arm:
    """From hanging at the side: raised forward and outward, turned outward, bent at the elbow."""

    forward: Track = 0.0
    outward: Track = 0.12
    twist: Track = -0.2
    elbow: Track = 0.25
    wrist: Track = 0.0

    def towards(self, other: "Arm", share: Track) -> "Arm":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Arm(*(ours + share * (theirs - ours) for ours, theirs in pairs))


@dataclasses.dataclass(frozen=True)
class Bend:
    """A turn to the left, then a lean forward, then a tilt to the right."""

    turn: Track = 0.0
    lean: Track = 0.0
    tilt: Track = 0.0


@dataclasses.dataclass(frozen=True)
class Puppet:
    """A whole take.

    Attributes:
        position: `[T, 3]`, the pelvis, which sinks where the legs would not reach the feet.
        pelvis: its bend in the world.
        chest: the bend of the back, from the pelvis.
        head: the bend of the neck, from the chest.
        feet: by side.
        arms: by side.
    """

    position: np.ndarray
    pelvis: Bend
    chest: Bend
    head: Bend
    feet: dict[int, Foot]
    arms: dict[int, Arm]


def animate(puppet: Puppet, skeleton: Skeleton, fps: float, size: float = 1.0) -> Motion:
    """The puppet's motion, on `skeleton` scaled by `size`."""
    frames = len(puppet.position)
    offsets = dict(zip(skeleton.names, skeleton.offsets, strict=True))
    pelvis = _bend(puppet.pelvis, frames)
    half_back, half_neck = _bend(puppet.chest, frames, 0.5), _bend(puppet.head, frames, 0.5)
    local = {"Hips": pelvis, "Spine": half_back, "Spine1": half_back}
    local |= {"Neck": half_neck, "Head": half_neck}

    thigh, shin, instep = (np.linalg.norm(offsets[f"Left{b}"]) for b in ("Leg", "Foot", "ToeBase"))
    feet = {side: _foot(foot, float(instep)) for side, foot in puppet.feet.items()}
    hips = {side: pelvis @ offsets[f"{name}UpLeg"] for side, name in SIDES.items()}
    spans = {side: puppet.position + hips[side] - feet[side][0] for side in SIDES}
    sink = _sink(list(spans.values()), float(thigh + shin))
    for side, name in SIDES.items():
        _, sole, toes = feet[side]
        heading = puppet.feet[side].heading
        upper, knee = _leg(spans[side] - sink, heading, float(thigh), float(shin))
        local[f"{name}UpLeg"], local[f"{name}Leg"] = pelvis.mT @ upper, knee
        local[f"{name}Foot"], local[f"{name}ToeBase"] = (upper @ knee).mT @ sole, toes
        arm = _arm(puppet.arms[side], side, frames)
        local |= {name + joint: rotation for joint, rotation in arm.items()}

    rotations = np.zeros((frames, len(skeleton), 3))
    for name, matrices in local.items():
        rotation = Rotation.from_matrix(matrices)
        rotations[:, skeleton.names.index(name)] = rotation.as_rotvec()
    body = dataclasses.replace(skeleton, offsets=size * skeleton.offsets)
    return Motion.from_rotations(body, fps, unwrap(rotations), size * (puppet.position - sink))


def vectors(x: Track, y: Track, z: Track) -> np.ndarray:
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(float)


def facing(heading: Track, left: Track = 0.0, up: Track = 0.0, ahead: Track = 0.0) -> np.ndarray:
    """World vectors from their parts as seen by someone with `heading`."""
    sine, cosine = np.sin(heading), np.cos(heading)
    return vectors(left * cosine + ahead * sine, up, ahead * cosine - left * sine)


def _about(axis: str, angle: Track, frames: int) -> np.ndarray:
    """Matrices `[T, 3, 3]`, which NumPy multiplies faster than SciPy composes rotations."""
    fixed = "xyz".index(axis)
    first, second = (fixed + 1) % 3, (fixed + 2) % 3
    matrices = np.zeros((frames, 3, 3))
    matrices[:, fixed, fixed] = 1
    matrices[:, first, first] = matrices[:, second, second] = np.cos(angle)
    matrices[:, second, first], matrices[:, first, second] = np.sin(angle), -np.sin(angle)
    return matrices


def _bend(bend: Bend, frames: int, share: float = 1.0) -> np.ndarray:
    turn, lean = _about("y", share * bend.turn, frames), _about("x", share * bend.lean, frames)
    return turn @ lean @ _about("z", share * bend.tilt, frames)


def _foot(foot: Foot, instep: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ankle's position, the foot's rotation in the world and that of the toes in the foot."""
    frames = len(foot.place)
    slope = np.arcsin((ANKLE_HEIGHT - BALL_HEIGHT) / instep)
    heel = np.maximum(foot.pitch, 0)
    ankle = foot.place + facing(
        foot.heading,
        up=BALL_HEIGHT + instep * np.sin(slope + heel),
        ahead=instep * (np.cos(slope) - np.cos(slope + heel)),
    )
    sole = _about("y", foot.heading, frames) @ _about("x", slope + foot.pitch, frames)
    # The floor bends the toes; in the air they straighten.
    toes = -slope - heel * np.exp(-((foot.place[:, 1] / 80) ** 2))
    return ankle, sole, _about("x", toes, frames)


def _sink(spans: list[np.ndarray], leg: float) -> np.ndarray:
    """How far `[T, 3]` the pelvis must come down for both ankle-to-hip `spans` to be in reach."""
    x, y, z = np.moveaxis(np.stack(spans), -1, 0)
    highest = np.sqrt(np.maximum((_MAX_STRETCH * leg) ** 2 - x**2 - z**2, 0))
    excess = np.maximum(y - highest, 0).max(axis=0)
    # Widening the peaks before smoothing them leaves every frame low enough.
    return vectors(0, gaussian_filter1d(maximum_filter1d(excess, 3), 1.0, radius=1), 0)


def _leg(
    span: np.ndarray, heading: Track, thigh: float, shin: float
) -> tuple[np.ndarray, np.ndarray]:
    """The thigh's rotation in the world and the knee's, with the knee over the toes."""
    distance = np.linalg.norm(span, axis=-1)
    up = span / distance[:, None]
    hinge = np.cross(up, facing(heading, ahead=1.0))
    hinge /= np.linalg.norm(hinge, axis=-1, keepdims=True)
    straight = np.stack([hinge, up, np.cross(hinge, up)], axis=-1)
    at_hip = np.arccos((thigh**2 + distance**2 - shin**2) / (2 * thigh * distance))
    at_knee = np.arccos((thigh**2 + shin**2 - distance**2) / (2 * thigh * shin))
    return straight @ _about("x", -at_hip, len(span)), _about("x", np.pi - at_knee, len(span))


def _arm(arm: Arm, side: int, frames: int) -> dict[str, np.ndarray]:
    """At rest this skeleton's collarbones and arms point straight up."""
    raised = 1 - np.cos(arm.forward) * np.cos(arm.outward)
    collarbone = _about("z", -side * (1.85 - 0.15 * raised), frames)
    upper = (
        _about("x", -arm.forward, frames)
        @ _about("z", side * arm.outward, frames)
        @ _about("y", side * arm.twist, frames)
        @ _about("z", -side * np.pi, frames)
    )
    return {
        "Shoulder": collarbone,
        "Arm": collarbone.mT @ upper,
        "ForeArm": _about("x", arm.elbow, frames),
        "Hand": _about("x", arm.wrist, frames),
    }
