"""A scene as a GIF, at its true speed, with a panel for each prediction."""

import dataclasses
import functools
import math
import os
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from posejax.viz import palette
from posejax.viz.scene import Scene
from posejax.viz.staging import HEAD_RADIUS, Actor, Staging, stage, view_matrix

# A GIF counts time in hundredths of a second, so every motion is sampled at 25 Hz.
_FRAME_MS = 40
# Pillow draws without antialiasing, so panels are drawn larger and reduced.
_OVERSAMPLING = 2
_MAX_PANELS = 8
_MAX_COLUMNS = 4
_HEADER = 36
_FOOTER = 14
_MARGIN = 14
_DISTANCE = 6.0
_TILE = 0.5
_FLOOR_RADIUS = 2.5
_BONE_WIDTH = 0.036
_SHADOW = "#e9ecf0"
_VIEW = view_matrix()


@dataclasses.dataclass(frozen=True)
class _Camera:
    """Looks at `target`, and draws a unit of length there as `scale` pixels."""

    target: np.ndarray
    size: tuple[int, int]
    scale: float

    def project(self, points: np.ndarray) -> np.ndarray:
        """From the stage `[..., 3]` to pixel x, pixel y, and pixels a unit at that depth."""
        x, y, z = np.moveaxis((points - self.target) @ _VIEW.T, -1, 0)
        scale = self.scale * _DISTANCE / np.maximum(_DISTANCE - z, 1.0)
        return np.stack([self.size[0] / 2 + x * scale, self.size[1] / 2 - y * scale, scale], -1)


def write_gif(scene: Scene, path: str | os.PathLike[str]) -> None:
    """Writes a looping GIF of the first eight predictions, each with the truth behind it."""
    staging = stage(scene)
    predictions = staging.cast("prediction")
    leads = predictions[:_MAX_PANELS] or [staging.actors[-1]]
    title = scene.title
    if len(predictions) > len(leads):
        title = f"{len(leads)} of {len(predictions)}: {title}"
    paths = [staging.camera_path(lead) for lead in leads]
    colours = _gif_palette([*staging.cast("history", "truth"), *leads])
    count = max(1, round(1000 * staging.frames / staging.fps / _FRAME_MS))
    frames = np.minimum(np.arange(count) * _FRAME_MS * staging.fps / 1000, staging.frames - 1)
    pictures = (
        _picture(staging, title, leads, paths, frame).quantize(
            palette=colours, dither=Image.Dither.NONE
        )
        for frame in frames
    )
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    next(pictures).save(
        path,
        "GIF",
        save_all=True,
        append_images=pictures,
        duration=_FRAME_MS,
        loop=0,
        optimize=False,
    )


def _picture(
    staging: Staging, title: str, leads: Sequence[Actor], paths: Sequence[np.ndarray], frame: float
) -> Image.Image:
    rows = math.ceil(len(leads) / _MAX_COLUMNS)
    columns = math.ceil(len(leads) / rows)
    width, height = {1: (520, 330), 2: (320, 320)}.get(columns, (220, 280))
    size = (columns * width, _HEADER + rows * height + _FOOTER)
    picture = Image.new("RGB", size, palette.PAPER)
    for index, (lead, path) in enumerate(zip(leads, paths, strict=True)):
        large = (width * _OVERSAMPLING, height * _OVERSAMPLING)
        camera = _Camera(_between(path, frame), large, 0.7 * large[1] / staging.height)
        corner = (index % columns * width, _HEADER + index // columns * height)
        picture.paste(_panel(staging, lead, camera, frame), corner)
    draw = ImageDraw.Draw(picture)
    clock = f"{(frame + 1 - staging.onset) / staging.fps:+.2f} s"
    draw.text((_MARGIN, 11), _fit(title, 14, size[0] - 110), palette.INK, _font(14))
    draw.text((size[0] - _MARGIN, 12), clock, palette.MUTED, _font(13), anchor="ra")
    _draw_timeline(draw, staging, size, frame, leads[0].colour)
    return picture


def _panel(staging: Staging, lead: Actor, camera: _Camera, frame: float) -> Image.Image:
    cast = dict.fromkeys([*staging.cast("history", "truth"), lead])
    shown = [actor for actor in cast if actor.start <= frame < actor.stop]
    poses = [_between(actor.positions, frame - actor.start) for actor in shown]
    panel = Image.new("RGB", camera.size, palette.PAPER)
    draw = ImageDraw.Draw(panel)
    for pose in poses:
        _draw_body(draw, staging, camera.project(pose * [1, 0, 1]), _SHADOW, 0.0)
    _draw_floor(draw, camera)
    for actor, pose in zip(shown, poses, strict=True):
        is_backdrop = actor.role == "truth" and actor is not lead
        colour = palette.fade(actor.colour, 0.3 * is_backdrop)
        _draw_body(draw, staging, camera.project(pose), colour, palette.LEFT_FADE)
    panel = panel.reduce(_OVERSAMPLING)
    draw = ImageDraw.Draw(panel)
    for line, actor in enumerate(reversed(shown)):
        label = _fit(actor.label, 12, panel.width - 2 * _MARGIN)
        draw.text((_MARGIN, 16 * line), label, actor.colour, _font(12))
    return panel


def _draw_floor(draw: ImageDraw.ImageDraw, camera: _Camera) -> None:
    """A grid that is fixed to the world, and fades with distance from the body."""
    centre = camera.target * [1, 0, 1]
    steps = np.arange(-_FLOOR_RADIUS, _FLOOR_RADIUS + _TILE, _TILE)
    corners = np.stack(np.meshgrid(steps, [0.0], steps), -1).reshape(-1, 3)
    corners += np.round(centre / _TILE) * _TILE
    edges = np.concatenate(
        [np.stack([corners, corners + side], 1) for side in _TILE * np.eye(3)[[0, 2]]]
    )
    distances = np.linalg.norm(edges.mean(axis=1) - centre, axis=-1) / _FLOOR_RADIUS
    for ends, distance in zip(camera.project(edges)[..., :2], distances, strict=True):
        if distance < 1:
            colour = palette.fade(palette.TRUTH, 0.55 + 0.45 * distance)
            draw.line(ends.ravel().tolist(), colour, _OVERSAMPLING)


def _draw_body(
    draw: ImageDraw.ImageDraw, staging: Staging, joints: np.ndarray, colour: str, left_fade: float
) -> None:
    bones, colours = joints[staging.bones], (colour, palette.fade(colour, left_fade))
    for index in np.argsort(bones[..., 2].mean(axis=1)):
        ends, fill = bones[index, :, :2].tolist(), colours[int(staging.left[index])]
        width = round(_BONE_WIDTH * bones[index, :, 2].mean())
        draw.line([*ends[0], *ends[1]], fill, width)
        for end in ends:
            draw.circle(end, max(width - 1, 1) / 2, fill)
    if staging.head:
        x, y, scale = joints[staging.head].mean(axis=0)
        # A head's shadow is foreshortened.
        wide, tall = HEAD_RADIUS * scale, HEAD_RADIUS * scale * (1.0 if left_fade else 0.35)
        draw.ellipse((x - wide, y - tall, x + wide, y + tall), colour)


def _draw_timeline(
    draw: ImageDraw.ImageDraw, staging: Staging, size: tuple[int, int], frame: float, future: str
) -> None:
    length, y = size[0] - 2 * _MARGIN, size[1] - _FOOTER // 2 - 2
    bars = [
        (staging.frames, palette.GRID),
        (frame + 1, future),
        (min(frame + 1, staging.onset), palette.HISTORY),
    ]
    for frames, colour in bars:
        if frames:
            draw.line([_MARGIN, y, _MARGIN + length * frames / staging.frames, y], colour, 3)


def _between(values: np.ndarray, frame: float) -> np.ndarray:
    before, share = int(frame), frame % 1
    return (1 - share) * values[before] + share * values[min(before + 1, len(values) - 1)]


def _gif_palette(actors: Sequence[Actor]) -> Image.Image:
    """One palette for all frames, so that nothing flickers: each colour, fading to white."""
    inks = dict.fromkeys([palette.INK, palette.TRUTH, *(actor.colour for actor in actors)])
    amounts = np.linspace(0, 0.94, 255 // len(inks))
    shades = [palette.PAPER, *(palette.fade(ink, amount) for ink in inks for amount in amounts)]
    image = Image.new("P", (1, 1))
    image.putpalette(bytes.fromhex("".join(shade[1:] for shade in shades)))
    return image


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """matplotlib's font, which covers far more alphabets than Pillow's own."""
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), size)


@functools.lru_cache(maxsize=64)
def _fit(text: str, size: int, width: int) -> str:
    """`text` on one line. Its middle goes if it is too long: the end may say "synthetic"."""
    text = fitted = " ".join(text.split())
    keep = min(len(text) // 2, width)
    while keep > 1 and _font(size).getlength(fitted) > width:
        keep -= 1
        fitted = f"{text[:keep]}…{text[-keep:]}"
    return fitted
