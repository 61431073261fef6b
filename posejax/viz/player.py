"""A 3D player in one HTML file, which needs no library and no network."""

import base64
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.viz import palette
from posejax.viz.normalising import AZIMUTH, ELEVATION, HEAD_RADIUS, Spheres, normalise
from posejax.viz.pages import render
from posejax.viz.scene import Scene
from posejax.writing import write_file


def write_player(scenes: Sequence[Scene], path: str | os.PathLike[str]) -> None:
    """Writes a page that plays `scenes`, with a selector if there are several."""
    data = player_data(scenes)
    title = scenes[0].title if len(scenes) == 1 else f"{len(scenes)} scenes"
    write_file(path, render("player.html", title=title, data=data))


def player_data(scenes: Sequence[Scene]) -> dict[str, Any]:
    """What `player.js` reads."""
    if not scenes:
        raise PosejaxError("There is nothing to play. Give the player at least one scene.")
    return {
        "view": {"azimuth": AZIMUTH, "elevation": ELEVATION, "zoom": 1},
        "headRadius": HEAD_RADIUS,
        "scenes": [_describe(scene) for scene in scenes],
    }


def _describe(scene: Scene) -> dict[str, Any]:
    normalised = normalise(scene)
    tracks = [
        {
            "role": track.role,
            "label": track.label,
            "colour": track.colour,
            "leftColour": palette.fade(track.colour, palette.LEFT_FADE),
            "probability": track.probability,
            "opacity": track.opacity,
            "start": track.start,
            "stop": track.stop,
            "positions": _pack(track.positions),
            "made": None if track.made is None else _pack(track.made, "u1"),
            "camera": _pack(normalised.camera_path(track)),
        }
        for track in normalised.tracks
    ]
    return {
        "title": scene.title,
        "fps": float(normalised.fps),
        "frames": normalised.frames,
        "onset": normalised.onset,
        "spans": normalised.spans,
        "joints": normalised.tracks[0].positions.shape[1],
        "bones": normalised.bones.tolist(),
        "left": normalised.left.tolist(),
        "fine": normalised.fine.tolist(),
        "head": normalised.head,
        "height": normalised.height,
        "hasProbabilities": normalised.has_probabilities,
        "tracks": tracks,
        "region": normalised.spheres and _describe_region(normalised.spheres),
        "made": {
            "label": "made",
            "colour": palette.MADE,
            "leftColour": palette.fade(palette.MADE, palette.LEFT_FADE),
        },
        "path": {"label": "path", "colour": palette.PATH, "points": _pack(normalised.path)},
    }


def _describe_region(spheres: Spheres) -> dict[str, Any]:
    return {
        "label": spheres.label,
        "colour": palette.REGION,
        "frames": len(spheres.radii),
        "count": spheres.radii.shape[1],
        "centres": _pack(spheres.centres),
        "radii": _pack(spheres.radii),
    }


def _pack(array: np.ndarray, dtype: str = "<f4") -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()
