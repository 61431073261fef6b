"""Puts any scene in the same coordinates, so that one camera suits every unit, axis and skeleton.

Afterwards y is up, the floor is at y = 0, and the body reaches about 1 from its pelvis.
At the first future frame the pelvis is above the origin and the body faces +z.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Literal

import numpy as np

from posejax.errors import PosejaxError
from posejax.geometry.body import body_size, find_pelvis
from posejax.geometry.heading import align_heading
from posejax.geometry.motion import Motion, made_in
from posejax.geometry.skeleton import direction, y_up_rotation
from posejax.skeletons.names import Part, Trunk, left_right_pairs, part_of
from posejax.viz import palette
from posejax.viz.scene import Scene

HEAD_RADIUS = 0.085
# A three-quarter view from the body's right, in which it faces the right of the picture.
AZIMUTH = -0.95
ELEVATION = 0.2

_CAMERA_LAG_SECONDS = 0.25
# Along the bones, so that a hand has one sphere however many fingers it has.
_SPHERE_SPACING = 0.3
# A path is drawn in short pieces, of which those near the camera's target are shown.
_PATH_STEP, _MOST_PATH_POINTS, _GOAL_RADIUS = 0.1, 5000, 0.15


@dataclasses.dataclass(frozen=True, eq=False)
class Track:
    """One motion: `positions` `[T, J, 3]` from frame `start` on. Joint 0 is the pelvis.

    `opacity` is from 0 to 1, and `probability` is the scene's, if it has any. `made` is
    `[T, J]`, for a history that was edited.
    """

    role: Literal["history", "truth", "prediction", "region", "path"]
    label: str
    colour: str
    start: int
    positions: np.ndarray
    probability: float | None = None
    opacity: float = 1.0
    made: np.ndarray | None = None

    @property
    def stop(self) -> int:
        return self.start + len(self.positions)


@dataclasses.dataclass(frozen=True, eq=False)
class Spheres:
    """A region around K joints: `[T, K, 3]` and `[T, K]` from the first future frame on."""

    label: str
    centres: np.ndarray
    radii: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class NormalisedScene:
    """A scene, ready to draw.

    Attributes:
        fps: frames a second.
        tracks: the history, the truth and the predictions (likeliest first), of those that exist.
        bones: `[B, 2]`, pairs of joints.
        left: `[B]`, whether a bone is on the body's left.
        fine: `[B]`, whether it is in a finger or the face.
        head: the joints whose mean is the centre of the head; empty if none is so named.
        height: what a picture must span to hold the body.
        spheres: the region, if there is one.
        path: `[N, 3]`, a line on the floor that ends in a ring; empty if there is none.
    """

    fps: float
    tracks: Sequence[Track]
    bones: np.ndarray
    left: np.ndarray
    fine: np.ndarray
    head: list[int]
    height: float
    spheres: Spheres | None
    path: np.ndarray

    @property
    def frames(self) -> int:
        return max(track.stop for track in self.tracks)

    @property
    def onset(self) -> int:
        """The first frame after the history; 0 for an edited clip on its own."""
        if len(self.tracks) == 1 and self.tracks[0].made is not None:
            return 0
        return sum(track.stop for track in self.with_role("history"))

    @property
    def spans(self) -> list[tuple[int, int, bool]]:
        """For a timeline: where each run of frames starts and stops, and whether it was made."""
        made = np.ones(self.frames, bool)
        for track in self.with_role("history"):
            made[: track.stop] = False if track.made is None else track.made.any(axis=1)
        edges = [0, *(np.flatnonzero(np.diff(made)) + 1).tolist(), self.frames]
        return [(start, stop, bool(made[start])) for start, stop in itertools.pairwise(edges)]

    @property
    def has_probabilities(self) -> bool:
        """Whether the predictions have probabilities, and so share one colour and one picture."""
        return any(track.probability is not None for track in self.tracks)

    def with_role(self, *roles: str) -> list[Track]:
        return [track for track in self.tracks if track.role in roles]

    def camera_path(self, track: Track) -> np.ndarray:
        """The camera's target `[frames, 3]`: the smoothed pelvis of the history, then `track`."""
        followed = [*self.with_role("history"), track] if track.start else [track]
        path = np.concatenate([each.positions[:, 0] for each in followed])
        lag = _CAMERA_LAG_SECONDS * self.fps
        # An odd reflection continues the path, so that the camera keeps pace at both ends.
        margin = int(4 * lag) + 1
        padded = np.pad(path, ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
        kernel = np.exp(-0.5 * (np.arange(-margin, margin + 1) / lag) ** 2)
        path = np.stack([np.convolve(axis, kernel / kernel.sum(), "valid") for axis in padded.T], 1)
        # Rise only with a body that climbs.
        path[:, 1] = np.maximum(0.47 * self.height, path[:, 1] - 0.25 * self.height)
        return np.pad(path, ((0, self.frames - len(path)), (0, 0)), "edge")


def normalise(scene: Scene) -> NormalisedScene:
    first = scene.motions[0]
    skeleton, pelvis = first.skeleton, _pelvis(scene)
    joints, size = list(skeleton.subtree(pelvis)), _size(first, pelvis)
    names = [skeleton.names[joint] for joint in joints]
    upright = y_up_rotation(skeleton.up)
    tracks = [
        dataclasses.replace(
            a,
            positions=a.positions[:, joints] @ upright.T / size,
            made=None if a.made is None else a.made[:, joints],
        )
        for a in _tracks(scene)
    ]
    pairs = left_right_pairs(names)
    tracks = _centred(tracks, pairs)
    path = np.zeros((0, 3)) if scene.path is None else _path_line(tracks.pop().positions[:, 0])
    place = {joint: index for index, joint in enumerate(joints)}
    bones = np.array([(place[skeleton.parents[j]], place[j]) for j in joints[1:]], int)
    bones = bones.reshape(-1, 2) if len(bones) else np.zeros((1, 2), int)
    parts = [part_of(skeleton.names[joint]) for joint in joints]
    heads = [j for j, part in zip(joints, parts, strict=True) if _is_in_head(part)]
    head = sorted({place[joint] for top in heads for joint in skeleton.subtree(top)})
    fingers = [index for index, part in enumerate(parts) if part and part.finger]
    fine = np.isin(bones[:, 1], fingers) | np.isin(bones, fingers + head).all(axis=1)
    spheres = None
    if scene.region is not None and tracks[-1].role == "region":
        radii = np.asarray(scene.region.radii)[:, joints] / size
        spheres = _spheres(tracks.pop(), radii, bones)
    tallest = max(
        np.ptp(track.positions[..., 1], axis=1).max() for track in _reference_tracks(tracks)
    )
    height = max(tallest + HEAD_RADIUS, 1.4)
    left = _on_left(bones, pairs, parts)
    return NormalisedScene(first.fps, tracks, bones, left, fine, head, float(height), spheres, path)


def view_matrix(elevation: float = ELEVATION) -> np.ndarray:
    """Rows `[3, 3]` that point right, up and towards the viewer."""
    right = np.array([np.cos(AZIMUTH), 0, -np.sin(AZIMUTH)])
    level = np.array([np.sin(AZIMUTH), 0, np.cos(AZIMUTH)])
    towards = np.cos(elevation) * level + [0, np.sin(elevation), 0]
    return np.stack([right, np.cross(towards, right), towards])


def _tracks(scene: Scene) -> list[Track]:
    onset, tracks = len(scene.history or ()), []
    if scene.history:
        made = made_in(scene.history)
        track = Track("history", "history", palette.HISTORY, 0, scene.history.positions())
        tracks.append(
            dataclasses.replace(track, label="recorded", made=made) if made.any() else track
        )
    if scene.truth:
        tracks.append(Track("truth", "truth", palette.TRUTH, onset, scene.truth.positions()))
    futures = {
        index: Track("prediction", name, palette.prediction_colour(index), onset, m.positions())
        for index, (name, m) in enumerate(zip(scene.names, scene.predictions, strict=True))
        if len(m)
    }
    tracks += (
        _ranked(futures, scene.probabilities) if len(scene.probabilities) else futures.values()
    )
    if scene.region is not None and scene.region.centre:
        label, centre = f"{scene.region.probability:.0%} region", scene.region.centre.positions()
        tracks.append(Track("region", label, palette.REGION, onset, centre))
    if scene.path is not None:
        points = np.atleast_2d(scene.path)[:, None].repeat(len(scene.motions[0].skeleton), axis=1)
        tracks.append(Track("path", "path", palette.PATH, onset, points))
    for track in tracks:
        if not np.isfinite(track.positions).all():
            raise PosejaxError(
                f"{scene.title}: {track.label} holds NaN or infinity, and cannot be drawn. Check "
                "the clip or model that it came from."
            )
    return tracks


def _ranked(futures: dict[int, Track], probabilities: Sequence[float]) -> list[Track]:
    """Sorted by probability. The likeliest is opaque; the others fade with rank and number."""
    order = sorted(futures, key=lambda index: -probabilities[index])
    ranked, colour = [float(probabilities[index]) for index in order], palette.prediction_colour(0)
    most = 0.45 + 1.2 / max(len(order), 4)
    opacities = [1.0, *(0.14 + (most - 0.14) * p / (ranked[0] or 1) for p in ranked[1:])]
    return [
        dataclasses.replace(futures[index], colour=colour, probability=probability, opacity=opacity)
        for index, probability, opacity in zip(order, ranked, opacities, strict=False)
    ]


def _path_line(points: np.ndarray) -> np.ndarray:
    """The line through `points` `[N, 3]` on the floor, in even steps, and a ring round the last."""
    points = points * [1, 0, 1]
    along = np.concatenate([[0], np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()])
    count = min(int(along[-1] / _PATH_STEP), _MOST_PATH_POINTS)
    steps = np.linspace(0, max(along[-1] - _GOAL_RADIUS, 0), count)
    line = np.stack([np.interp(steps, along, axis) for axis in points.T], axis=1)
    x, _, z = line[-1] - points[-1] if count else np.zeros(3)
    angles = np.arctan2(z, x) + np.linspace(0, 2 * np.pi, 25)
    ring = np.stack([np.cos(angles), 0 * angles, np.sin(angles)], axis=1)
    return np.concatenate([line, points[-1] + _GOAL_RADIUS * ring])


def _spheres(centre: Track, radii: np.ndarray, bones: np.ndarray) -> Spheres:
    """Of joints that are close along the bones, only the least certain gets a sphere."""
    pose = centre.positions[0]
    apart = np.full((len(pose), len(pose)), np.inf)
    np.fill_diagonal(apart, 0)
    for parent, child in bones:
        length = np.linalg.norm(pose[child] - pose[parent])
        apart[child] = apart[:, child] = np.minimum(apart[child], apart[parent] + length)
    kept: list[int] = []
    for joint in np.argsort(-radii.mean(axis=0), kind="stable"):
        if radii[:, joint].any() and (apart[joint, kept] > _SPHERE_SPACING).all():
            kept.append(joint)
    return Spheres(centre.label, centre.positions[:, kept], radii[:, kept])


def _size(motion: Motion, pelvis: int) -> float:
    """The longest chain of bones, unless it zigzags, as one through markers does."""
    poses = motion[:: max(1, len(motion) // 16)].positions()
    offsets = poses[:, list(motion.skeleton.subtree(pelvis))] - poses[:, [pelvis]]
    reach = float(np.linalg.norm(offsets, axis=-1).max())
    return min(body_size(motion, pelvis), 1.3 * reach or 1.0)


def _on_left(
    bones: np.ndarray, pairs: Sequence[tuple[int, int]], parts: Sequence[Part | None]
) -> np.ndarray:
    """In a tree of markers, the trunk and the right side may hang from a marker on the left."""
    lefts = {left for left, _ in pairs}
    others = {right for _, right in pairs}
    others |= {joint for joint, part in enumerate(parts) if part and part.side != "l"}
    for parent, child in bones.tolist():
        if parent in lefts and child not in others:
            lefts.add(child)
    return np.isin(bones[:, 1], list(lefts))


def _is_in_head(part: Part | None) -> bool:
    return part is not None and part.limb == "trunk" and part.rank >= Trunk.HEAD


def _pelvis(scene: Scene) -> int:
    """The root of what is drawn, which leaves out a reference joint that stays on the floor."""
    first, pelvis = scene.motions[0], find_pelvis(scene.motions)
    skeleton = first.skeleton
    if pelvis != skeleton.root or len(skeleton.children[pelvis]) != 1:
        return pelvis
    (child,) = skeleton.children[pelvis]
    translations = np.concatenate([m.translations[:, [pelvis, child]] for m in scene.motions])
    size, lengths = body_size(first, child), np.linalg.norm(translations[:, 1], axis=-1)
    is_still = np.ptp(translations[:, 0], axis=0).max() < 1e-3 * size
    is_no_bone = np.ptp(lengths) > 0.1 * size or lengths.max() > 0.6 * size
    return child if is_still and is_no_bone and len(skeleton) > 8 else pelvis


def _reference_tracks(tracks: Sequence[Track]) -> Sequence[Track]:
    """The tracks that set the floor and the framing, so that a diverged prediction does not."""
    recorded = [track for track in tracks if track.role in ("history", "truth")]
    return recorded or [track for track in tracks if track.role != "path"]


def _centred(tracks: Sequence[Track], pairs: Sequence[tuple[int, int]]) -> list[Track]:
    first = tracks[0]
    pose = first.positions[-1 if first.role == "history" else 0]
    lowest = np.concatenate(
        [track.positions[..., 1].min(axis=1) for track in _reference_tracks(tracks)]
    )
    origin = np.array([pose[0, 0], np.percentile(lowest, 10), pose[0, 2]])
    left = np.insert(_leftwards(pose, first.positions, pairs), 1, 0)
    turn = align_heading(left[None], direction("x"), direction("y")).T
    return [dataclasses.replace(a, positions=(a.positions - origin) @ turn) for a in tracks]


def _leftwards(pose: np.ndarray, clip: np.ndarray, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
    """The unit vector (x, z) to the left of `pose`: by joint names, by travel, or by its width."""
    flat, travel, across = pose[:, [0, 2]], clip[-1, 0] - clip[0, 0], np.zeros(2)
    for left, right in pairs:
        # Hips and shoulders keep their distance while hands and feet swing, so they count most.
        gaps = np.linalg.norm(clip[:, left] - clip[:, right], axis=-1)
        across += (flat[left] - flat[right]) / (1 + 1000 * gaps.std())
    for vector, least in ((across, 1e-3), (np.array([travel[2], -travel[0]]), 0.3)):
        if (length := np.linalg.norm(vector)) > least:
            return vector / length
    centred = flat - flat.mean(axis=0)
    return np.linalg.eigh(centred.T @ centred)[1][:, -1]
