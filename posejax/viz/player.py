"""A 3D player in one HTML file, which needs no library and no network."""

import base64
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.viz import palette
from posejax.viz.pages import write_page
from posejax.viz.scene import Scene
from posejax.viz.staging import AZIMUTH, ELEVATION, HEAD_RADIUS, Spheres, stage


def write_player(scenes: Sequence[Scene], path: str | os.PathLike[str]) -> None:
    """Writes a page that plays `scenes`, with a selector if there are several."""
    data = player_data(scenes)
    title = scenes[0].title if len(scenes) == 1 else f"{len(scenes)} scenes"
    write_page(path, "player.html", title=title, data=data)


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
    staging = stage(scene)
    actors = [
        {
            "role": actor.role,
            "label": actor.label,
            "colour": actor.colour,
            "leftColour": palette.fade(actor.colour, palette.LEFT_FADE),
            "probability": actor.probability,
            "strength": actor.strength,
            "start": actor.start,
            "stop": actor.stop,
            "positions": _pack(actor.positions),
            "camera": _pack(staging.camera_path(actor)),
        }
        for actor in staging.actors
    ]
    return {
        "title": scene.title,
        "fps": float(staging.fps),
        "frames": staging.frames,
        "onset": staging.onset,
        "joints": staging.actors[0].positions.shape[1],
        "bones": staging.bones.tolist(),
        "left": staging.left.tolist(),
        "fine": staging.fine.tolist(),
        "head": staging.head,
        "height": staging.height,
        "weighted": staging.weighted,
        "actors": actors,
        "region": staging.spheres and _describe_region(staging.spheres),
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


def _pack(array: np.ndarray) -> str:
    return base64.b64encode(array.astype("<f4").tobytes()).decode()
