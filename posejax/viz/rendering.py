"""Renders one view of a scene as a GIF stores it: indices into a palette.

Pillow draws without antialiasing, so everything is drawn larger and reduced. That is the main cost,
so the floor is drawn in one channel, and colour only in the box that the bodies fill.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from PIL import Image, ImageChops, ImageDraw

from posejax.viz import palette
from posejax.viz.normalising import HEAD_RADIUS, NormalisedScene, Track, view_matrix

_OVERSAMPLING = 2
_DISTANCE = 6.0
_TILE = 0.5
_FLOOR_RADIUS = 2.5
_PATH_RADIUS = 4.0
_BONE_WIDTH = 0.038
_FINE_SHARE = 0.4
# A palette starts with this many greys from white on, so that the floor's indices can be averaged.
_GREYS = 12
_SHADOW = 5
_VIEW = view_matrix()
_GRID = np.array(
    [
        [[across, 0, along][::way] for along in (-_FLOOR_RADIUS, _FLOOR_RADIUS)]
        for across in np.arange(-_FLOOR_RADIUS, _FLOOR_RADIUS + _TILE, _TILE)
        for way in (1, -1)
    ]
)


@dataclasses.dataclass(frozen=True)
class Camera:
    """Looks at `target`, and draws a unit of length there as `scale` pixels."""

    target: np.ndarray
    size: tuple[int, int]
    scale: float

    def project(self, points: np.ndarray) -> np.ndarray:
        """From points `[..., 3]` to x, y and pixels a unit at that depth, all oversampled."""
        seen = (points - self.target) @ _VIEW.T
        scale = self.scale * _DISTANCE / np.maximum(_DISTANCE - seen[..., 2:], 1.0)
        pixels = np.divide(self.size, 2) + seen[..., :2] * scale * [1, -1]
        # A diverged prediction stays within the numbers that Pillow draws quickly.
        return _OVERSAMPLING * np.concatenate([pixels.clip(-4000, 4000), scale], axis=-1)


def gif_palette(colours: Iterable[str]) -> Image.Image:
    """One palette for all frames, so that nothing flickers: each colour, fading to white."""
    distinct = dict.fromkeys(colours)
    shades = [
        palette.fade(palette.TRUTH, amount) for amount in [1, *np.linspace(0.92, 0.5, _GREYS - 1)]
    ]
    amounts = np.linspace(0, 0.96, (256 - _GREYS) // len(distinct))
    shades += [palette.fade(colour, amount) for colour in distinct for amount in amounts]
    levels = np.array([list(bytes.fromhex(shade[1:])) for shade in shades], np.uint8)
    # Pillow matches colours on their top six bits, and would take so pale a shade for white.
    levels[levels.min(axis=1) > 246] = 255
    image = Image.new("P", (1, 1))
    image.putpalette(levels.tobytes())
    return image


def indexed(image: Image.Image, colours: Image.Image) -> Image.Image:
    return image.quantize(palette=colours, dither=Image.Dither.NONE)


def at_frame(values: np.ndarray, frame: float) -> np.ndarray:
    before, share = int(frame), frame % 1
    return (1 - share) * values[before] + share * values[min(before + 1, len(values) - 1)]


def render_panel(
    scene: NormalisedScene,
    tracks: Sequence[Track],
    camera: Camera,
    frame: float,
    colours: Image.Image,
) -> Image.Image:
    """Those of `tracks` that have a pose at `frame`, each drawn over the ones before it."""
    shown = [track for track in tracks if track.start <= frame < track.stop]
    poses = [at_frame(track.positions, frame - track.start) for track in shown]
    solid = [pose for track, pose in zip(shown, poses, strict=True) if track.opacity == 1]
    panel = _floor(scene, solid, camera)
    panel.putpalette(colours.palette or b"")
    if not shown:
        return panel
    bodies, discs = camera.project(np.stack(poses)), _discs(scene, camera, frame)
    near = np.linalg.norm((scene.path - camera.target)[:, ::2], axis=1) < _PATH_RADIUS
    pieces = camera.project(np.stack([scene.path[:-1], scene.path[1:]], axis=1)[near[1:]])
    points = np.concatenate([bodies.reshape(-1, 3), pieces.reshape(-1, 3)])
    reaches = np.concatenate([points * [1, 1, 1.2 * HEAD_RADIUS], discs])
    left, top, right, bottom = box = _bounds(reaches, camera.size)
    if left == right or top == bottom:
        return panel
    large = (_OVERSAMPLING * (right - left), _OVERSAMPLING * (bottom - top))
    patch = panel.crop(box).convert("RGB").resize(large, Image.Resampling.NEAREST)
    corner = _OVERSAMPLING * np.array([left, top, 0])
    _draw_discs(patch, discs - corner)
    draw = ImageDraw.Draw(patch)
    for ends in (pieces - corner)[..., :2].reshape(-1, 4).tolist():
        draw.line(ends, palette.fade(palette.PATH, 0.3), 2 * _OVERSAMPLING)
    for track, joints in zip(shown, bodies - corner, strict=True):
        if track.opacity < 1:
            _draw_faint_body(draw, scene, joints, track)
        else:
            is_backdrop = track.role == "truth" and track is not tracks[-1]
            made = np.zeros(len(joints), bool) if track.made is None else track.made[int(frame)]
            _draw_body(draw, scene, joints, palette.fade(track.colour, 0.2 * is_backdrop), made)
    panel.paste(indexed(patch.reduce(_OVERSAMPLING), colours), box)
    return panel


def _bounds(discs: np.ndarray, size: tuple[int, int]) -> tuple[int, int, int, int]:
    """The part of a panel that holds `discs` `[N, 3]`: oversampled x, y and radius."""
    low, high = (discs[:, :2] - discs[:, 2:]).min(axis=0), (discs[:, :2] + discs[:, 2:]).max(axis=0)
    corners = np.stack([low, high]) // _OVERSAMPLING + [[-1], [2]]
    left, top, right, bottom = corners.clip(0, size).astype(int).ravel().tolist()
    return left, top, right, bottom


def _floor(scene: NormalisedScene, poses: Sequence[np.ndarray], camera: Camera) -> Image.Image:
    """Shadows, and a grid that is fixed to the world and fades with distance from the body."""
    light = _floor_light(camera.size, camera.scale, round(camera.target[1], 1))
    top = camera.size[1] - light.height
    floor = Image.new("L", (_OVERSAMPLING * light.width, _OVERSAMPLING * light.height))
    draw, corner = ImageDraw.Draw(floor), np.array([0, _OVERSAMPLING * top])
    lines = _GRID + np.round(camera.target * [1, 0, 1] / _TILE) * _TILE
    thickness = round(_BONE_WIDTH * _OVERSAMPLING * camera.scale)
    for pose in poses:
        joints = camera.project(pose * [1, 0, 1])[:, :2] - corner
        for chain in _chains(scene):
            draw.line(joints[chain].ravel().tolist(), _SHADOW, thickness)
    for ends in (camera.project(lines)[..., :2] - corner).reshape(-1, 4).tolist():
        draw.line(ends, _GREYS - 1, _OVERSAMPLING)
    panel = Image.new("L", camera.size)
    panel.paste(ImageChops.multiply(floor.reduce(_OVERSAMPLING), light), (0, top))
    return panel


@functools.lru_cache(maxsize=32)
def _floor_light(size: tuple[int, int], scale: float, height: float) -> Image.Image:
    """How strongly the floor shows, in the rows where it does, to a camera aimed at `height`."""
    x, y = np.arange(size[0]) - size[0] / 2, size[1] / 2 - np.arange(size[1])[:, None]
    _, up, towards = _VIEW[:, 1]
    # Each pixel's ray meets the floor at this multiple of the way from the eye to the target.
    depth = (height + _DISTANCE * towards) / np.maximum(_DISTANCE * towards - up * y / scale, 1e-6)
    squares = depth**2 * (x**2 + y**2) / scale**2 + (_DISTANCE * (1 - depth)) ** 2 - height**2
    light = np.clip(1.15 * (1 - np.sqrt(squares.clip(0)) / _FLOOR_RADIUS), 0, 1)
    return Image.fromarray((255 * light[light.any(axis=1).argmax() :]).astype(np.uint8))


@functools.lru_cache(maxsize=1)
def _chains(scene: NormalisedScene) -> list[np.ndarray]:
    """The main bones, as a few runs of joints that take one stroke each."""
    chains: list[list[int]] = []
    for parent, child in scene.bones[~scene.fine].tolist():
        if chain := next((chain for chain in chains if chain[-1] == parent), None):
            chain.append(child)
        else:
            chains.append([parent, child])
    return [np.array(chain) for chain in chains]


def _discs(scene: NormalisedScene, camera: Camera, frame: float) -> np.ndarray:
    """The region's spheres as the camera sees them `[K, 3]`: x, y and radius."""
    spheres, ahead = scene.spheres, frame - scene.onset
    if spheres is None or not 0 <= ahead < len(spheres.radii):
        return np.zeros((0, 3))
    discs = camera.project(at_frame(spheres.centres, ahead))
    discs[:, 2] = np.minimum(discs[:, 2] * at_frame(spheres.radii, ahead), 4000)
    return discs


def _draw_discs(patch: Image.Image, discs: np.ndarray) -> None:
    """One uniform tint with faint outlines: overlapping tints would hide the bodies."""
    if not len(discs):
        return
    opacity = Image.new("L", patch.size)
    draw = ImageDraw.Draw(opacity)
    for style, (x, y, radius) in itertools.product(({"fill": 22}, {"outline": 70}), discs.tolist()):
        draw.circle((x, y), radius, width=_OVERSAMPLING, **style)
    patch.paste(palette.REGION, mask=opacity)


def _draw_faint_body(
    draw: ImageDraw.ImageDraw, scene: NormalisedScene, joints: np.ndarray, track: Track
) -> None:
    """A less likely future: thin and pale, so that many can share a picture."""
    colour = palette.fade(track.colour, 1 - track.opacity)
    width = max(1, round(_BONE_WIDTH * (0.1 + 0.45 * track.opacity) * joints[0, 2]))
    for chain in _chains(scene):
        draw.line(joints[chain, :2].ravel().tolist(), colour, width)


def _draw_body(
    draw: ImageDraw.ImageDraw,
    scene: NormalisedScene,
    joints: np.ndarray,
    colour: str,
    made: np.ndarray,
) -> None:
    """A bone that leads to a joint that was `made` `[J]` has the colour for that."""
    bones, kinds = joints[scene.bones], scene.left + 2 * made[scene.bones[:, 1]]
    fills = [
        palette.fade(c, left) for c in (colour, palette.MADE) for left in (0, palette.LEFT_FADE)
    ]
    nearness = bones[..., 2].mean(axis=1)
    widths = np.round(_BONE_WIDTH * nearness * np.where(scene.fine, _FINE_SHARE, 1)).astype(int)
    order = np.argsort(nearness)
    strokes = (part[order].tolist() for part in (bones[..., :2], widths, kinds))
    for (start, (x, y)), width, kind in zip(*strokes, strict=True):
        if start != [x, y]:
            # The bone before it rounds off its start.
            radius = max(width - 1, 1) / 2
            draw.line([*start, x, y], fills[kind], width)
            draw.ellipse((x - radius, y - radius, x + radius, y + radius), fills[kind])
    if scene.head:
        x, y, scale = joints[scene.head].mean(axis=0)
        draw.circle((x, y), HEAD_RADIUS * scale, fills[2 * made[scene.head].any()])
