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
from posejax.viz.painting import Camera, between, gif_palette, indexed, paint
from posejax.viz.scene import Scene
from posejax.viz.staging import Actor, Staging, stage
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
    staging = stage(scene)
    film = _Film(staging, scene.title)
    count = max(1, round(1000 * staging.frames / staging.fps / _FRAME_MS))
    frames = np.minimum(np.arange(count) * _FRAME_MS * staging.fps / 1000, staging.frames - 1)
    pictures = map(film.picture, frames.tolist())
    options = {"save_all": True, "duration": _FRAME_MS, "loop": 0, "optimize": False}
    first = next(pictures)
    write_file(path, lambda file: first.save(file, "GIF", append_images=pictures, **options))


class _Film:
    """The layout of a GIF, and what all its frames share. A panel follows the last of its cast."""

    def __init__(self, staging: Staging, title: str) -> None:
        recorded, futures = staging.cast("history", "truth"), staging.cast("prediction")
        if staging.weighted or not futures:
            self.casts = [[*futures[:0:-1], *recorded, *futures[:1]]]
        else:
            self.casts = [[*recorded, future] for future in futures[:_MAX_PANELS]]
            if len(futures) > _MAX_PANELS:
                title = f"{_MAX_PANELS} of {len(futures)}: {title}"
        self.staging, self.leads = staging, [cast[-1] for cast in self.casts]
        self.paths = [staging.camera_path(lead) for lead in self.leads]
        rows = math.ceil(len(self.casts) / _MAX_COLUMNS)
        columns = math.ceil(len(self.casts) / rows)
        self.panel = width, height = {1: (480, 300), 2: (320, 300)}.get(columns, (220, 260))
        caption = _CAPTION * (columns > 1)
        self.size = (columns * width, _HEADER + rows * (caption + height) + _FOOTER)
        self.corners = [
            (n % columns * width, _HEADER + caption + n // columns * (caption + height))
            for n in range(len(self.casts))
        ]
        inks = [palette.INK, palette.TRUTH, palette.HISTORY, *(lead.colour for lead in self.leads)]
        self.colours = gif_palette(inks + [palette.REGION] * (staging.spheres is not None))
        self.backdrop = self._backdrop(title)

    def picture(self, frame: float) -> Image.Image:
        staging, picture = self.staging, self.backdrop.copy()
        scale = 0.8 * self.panel[1] / staging.height
        for cast, path, corner in zip(self.casts, self.paths, self.corners, strict=True):
            camera = Camera(between(path, frame), self.panel, scale)
            picture.paste(paint(staging, cast, camera, frame, self.colours), corner)
        # A GIF stores the box that changed, so nothing moves above the bodies.
        picture.paste(self._timeline(frame), (_MARGIN, self.size[1] - _FOOTER + 2))
        return picture

    def _backdrop(self, title: str) -> Image.Image:
        image = Image.new("RGB", self.size, palette.PAPER)
        draw, room = ImageDraw.Draw(image), self.size[0] - 2 * _MARGIN
        draw.text((_MARGIN, 9), _fit(title, 14, room), palette.INK, _font(14))
        _draw_legend(draw, (_MARGIN, 32), _legend(self.staging, self.leads), room)
        if len(self.leads) > 1:
            for lead, (x, y) in zip(self.leads, self.corners, strict=True):
                entry, corner = (lead.label, lead.colour), (x + _MARGIN, y - _CAPTION + 3)
                _draw_legend(draw, corner, [entry], self.panel[0] - _MARGIN)
        return indexed(image, self.colours)

    def _timeline(self, frame: float) -> Image.Image:
        total, onset, future = self.staging.frames, self.staging.onset, self.leads[0].colour
        image = Image.new("RGB", (self.size[0] - 2 * _MARGIN, 18), palette.PAPER)
        draw, length = ImageDraw.Draw(image), image.width - _CLOCK_WIDTH
        for frames, colour in (
            (total, palette.fade(future, 0.8)),
            (onset, palette.fade(palette.HISTORY, 0.8)),
            (frame + 1, future),
            (min(frame + 1, onset), palette.HISTORY),
        ):
            if frames:
                draw.rectangle((0, 7, round(length * frames / total), 10), colour)
        clock = f"{(frame + 1 - onset) / self.staging.fps:+.2f} s"
        draw.text((image.width, 1), clock, palette.MUTED, _font(12), anchor="ra")
        return indexed(image, self.colours)


def _legend(staging: Staging, leads: Sequence[Actor]) -> list[tuple[str, str]]:
    """Labels and their colours, without those that stand over a panel."""
    entries = [(actor.label, actor.colour) for actor in staging.cast("history", "truth")]
    futures = staging.cast("prediction")
    if staging.weighted and len(futures) > 1:
        first, second, *_ = futures
        others = f"{len(futures) - 1} more" if len(futures) > 2 else second.label
        entries.append((f"likeliest, {first.probability:.0%}", first.colour))
        entries.append((others, palette.fade(second.colour, 0.55)))
    elif len(leads) == 1:
        entries += [(actor.label, actor.colour) for actor in futures]
    if staging.spheres is not None:
        entries.append((staging.spheres.label, palette.fade(palette.REGION, 0.6)))
    return entries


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
    """`text` on one line. Its middle goes if it is too long: the end may say "synthetic"."""
    text = fitted = " ".join(text.split())
    keep = min(len(text) // 2, width // 4)
    while keep > 1 and _font(size).getlength(fitted) > width:
        keep -= 1
        fitted = f"{text[:keep]}…{text[-keep:]}"
    return fitted
