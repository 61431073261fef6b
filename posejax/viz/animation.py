"""A scene as a GIF, at its true speed."""

import functools
import importlib.util
import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from posejax.viz import palette
from posejax.viz.normalising import NormalisedScene, Track, normalise
from posejax.viz.rendering import Camera, at_frame, gif_palette, indexed, render_panel
from posejax.viz.scene import Scene
from posejax.writing import write_file

# A GIF counts time in hundredths of a second, so every motion is sampled at 25 Hz.
_FRAME_MS = 40
_MAX_PANELS = 8
_MAX_COLUMNS = 4
_HEADER = 52
_CAPTION = 20
_FOOTER = 26
_MARGIN = 14
_CLOCK_WIDTH = 68


def write_gif(scene: Scene, path: str | os.PathLike[str]) -> None:
    """Writes a looping GIF.

    Predictions with probabilities share one picture, in which the likelier are stronger. Of those
    without, the first eight get a panel each.
    """
    normalised = normalise(scene)
    layout = _GifLayout(normalised, scene.title)
    count = max(1, round(1000 * normalised.frames / normalised.fps / _FRAME_MS))
    frames = np.minimum(np.arange(count) * _FRAME_MS * normalised.fps / 1000, normalised.frames - 1)
    pictures = map(layout.picture, frames.tolist())
    options = {"save_all": True, "duration": _FRAME_MS, "loop": 0, "optimize": False}
    first = next(pictures)
    write_file(path, lambda file: first.save(file, "GIF", append_images=pictures, **options))


class _GifLayout:
    """What all frames of a GIF share. A camera follows its panel's last track."""

    def __init__(self, scene: NormalisedScene, title: str) -> None:
        recorded, futures = (scene.with_role("history", "truth"), scene.with_role("prediction"))
        if scene.has_probabilities or not futures:
            self.panel_tracks = [[*futures[:0:-1], *recorded, *futures[:1]]]
        else:
            self.panel_tracks = [[*recorded, future] for future in futures[:_MAX_PANELS]]
            if len(futures) > _MAX_PANELS:
                title = f"{_MAX_PANELS} of {len(futures)}: {title}"
        self.scene, self.followed = (scene, [tracks[-1] for tracks in self.panel_tracks])
        self.paths = [scene.camera_path(track) for track in self.followed]
        rows = math.ceil(len(self.panel_tracks) / _MAX_COLUMNS)
        columns = math.ceil(len(self.panel_tracks) / rows)
        self.panel = width, height = {1: (480, 300), 2: (320, 300)}.get(columns, (220, 260))
        caption = _CAPTION * (columns > 1)
        self.size = (columns * width, _HEADER + rows * (caption + height) + _FOOTER)
        self.corners = [
            (n % columns * width, _HEADER + caption + n // columns * (caption + height))
            for n in range(len(self.panel_tracks))
        ]
        colours = [
            palette.TEXT,
            palette.TRUTH,
            palette.HISTORY,
            *(track.colour for track in self.followed),
        ]
        self.colours = gif_palette(colours + [colour for _, colour in _extras(scene)])
        self.spans = scene.spans
        self.backdrop = self._backdrop(title)

    def picture(self, frame: float) -> Image.Image:
        scene, picture = self.scene, self.backdrop.copy()
        scale = 0.8 * self.panel[1] / scene.height
        for tracks, path, corner in zip(self.panel_tracks, self.paths, self.corners, strict=True):
            camera = Camera(at_frame(path, frame), self.panel, scale)
            picture.paste(render_panel(scene, tracks, camera, frame, self.colours), corner)
        # A GIF stores the box that changed, so nothing moves above the bodies.
        picture.paste(self._timeline(frame), (_MARGIN, self.size[1] - _FOOTER + 2))
        return picture

    def _backdrop(self, title: str) -> Image.Image:
        image = Image.new("RGB", self.size, palette.BACKGROUND)
        draw, room = ImageDraw.Draw(image), self.size[0] - 2 * _MARGIN
        draw.text((_MARGIN, 9), _fit(title, 14, room), palette.TEXT, _font(14))
        _draw_legend(draw, (_MARGIN, 32), _legend(self.scene, self.followed), room)
        if len(self.followed) > 1:
            for track, (x, y) in zip(self.followed, self.corners, strict=True):
                entry, corner = (track.label, track.colour), (x + _MARGIN, y - _CAPTION + 3)
                _draw_legend(draw, corner, [entry], self.panel[0] - _MARGIN)
        return indexed(image, self.colours)

    def _timeline(self, frame: float) -> Image.Image:
        total, onset, first = self.scene.frames, self.scene.onset, self.followed[0]
        future = palette.MADE if first.role == "history" else first.colour
        image = Image.new("RGB", (self.size[0] - 2 * _MARGIN, 18), palette.BACKGROUND)
        draw, length = ImageDraw.Draw(image), image.width - _CLOCK_WIDTH
        for start, stop, made in self.spans:
            colour = future if made else palette.HISTORY
            for end, fill in ((stop, palette.fade(colour, 0.8)), (min(stop, frame + 1), colour)):
                if end > start:
                    left, right = (round(length * each / total) for each in (start, end))
                    draw.rectangle((left, 7, right, 10), fill)
        clock = f"{(frame + 1 - onset) / self.scene.fps:+.2f} s"
        draw.text((image.width, 1), clock, palette.MUTED, _font(12), anchor="ra")
        return indexed(image, self.colours)


def _legend(scene: NormalisedScene, followed: Sequence[Track]) -> list[tuple[str, str]]:
    """Labels and their colours, without those that stand over a panel."""
    entries = [(track.label, track.colour) for track in scene.with_role("history", "truth")]
    futures = scene.with_role("prediction")
    if scene.has_probabilities and len(futures) > 1:
        first, second, *_ = futures
        others = f"{len(futures) - 1} more" if len(futures) > 2 else second.label
        entries.append((f"likeliest, {first.probability:.0%}", first.colour))
        entries.append((others, palette.fade(second.colour, 0.55)))
    elif len(followed) == 1:
        entries += [(track.label, track.colour) for track in futures]
    paler = {palette.REGION: 0.6, palette.PATH: 0.3}
    return entries + [(label, palette.fade(c, paler.get(c, 0))) for label, c in _extras(scene)]


def _extras(scene: NormalisedScene) -> list[tuple[str, str]]:
    """The labels and colours of what is drawn besides the tracks."""
    entries = [("made", palette.MADE)] * (scene.tracks[0].made is not None)
    entries += [(scene.spheres.label, palette.REGION)] if scene.spheres else []
    return entries + [("path", palette.PATH)] * bool(len(scene.path))


def _draw_legend(
    draw: ImageDraw.ImageDraw, corner: tuple[int, int], entries: list[tuple[str, str]], room: int
) -> None:
    (x, y), font, swatch, gap = corner, _font(12), 16, 14
    longest = max((label for label, _ in entries), key=len, default="")
    others = sum(font.getlength(label) for label, _ in entries) - font.getlength(longest)
    for label, colour in entries:
        if label == longest:
            label = _fit(label, 12, round(room - others - len(entries) * (swatch + gap)))
        draw.rectangle((x, y + 6, x + swatch - 6, y + 9), colour)
        draw.text((x + swatch, y), label, palette.MUTED, font)
        x += round(swatch + font.getlength(label) + gap)


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """matplotlib's font, which covers far more alphabets than Pillow's own.

    It is found without importing matplotlib, which would take as long as the whole GIF.
    """
    spec = importlib.util.find_spec("matplotlib")
    file = Path((spec and spec.origin) or "").parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return ImageFont.truetype(file, size) if file.is_file() else ImageFont.load_default(size)


def _fit(text: str, size: int, width: int) -> str:
    """`text` on one line. It is shortened in the middle: the end may say "synthetic"."""
    text = fitted = " ".join(text.split())
    keep = min(len(text) // 2, width // 4)
    while keep > 1 and _font(size).getlength(fitted) > width:
        keep -= 1
        fitted = f"{text[:keep]}…{text[-keep:]}"
    return fitted
