"""Reads the skeletal animation of FBX files."""

import math
from pathlib import Path

from posejax.errors import PosejaxError
from posejax.formats import isolation, text
from posejax.formats.positions import Take
from posejax.formats.rigs import SceneRig, no_animation
from posejax.geometry.skeleton import Axis

__all__ = ["read_fbx"]

# In the order of ufbx's CoordinateAxis, which ends with an unknown one.
_UP: tuple[Axis, ...] = ("x", "-x", "y", "-y", "z", "-z", "y")


def read_fbx(path: Path) -> list[Take]:
    """Each character in each clip, at the scene's rate and in its unit and axes."""
    scene = isolation.parse("fbx", path)
    # ufbx reads a text file that ends early with no error.
    if not text.read_start(path).startswith(b"Kaydara"):
        data = text.read_bytes(path)
        if data.count(b"{") > data.count(b"}") and data.rfind(b"{") > data.rfind(b"\n}"):
            raise PosejaxError(f"{path} is cut off. Copy it again.")
    if not scene["clips"]:
        cause = "no curves move its bones" if scene["joints"] else "it has no bones"
        raise no_animation(str(path), cause)
    fps, unit = scene["fps"], scene["metres_per_unit"]
    if not (0 < fps < math.inf and 0 < unit < math.inf):
        raise PosejaxError(f"{path} has a damaged frame rate or unit. Export it again.")
    names, parents, joints = scene["names"], scene["parents"], scene["joints"]
    rig = SceneRig(names, parents, joints, unit, _UP[scene["up"]], str(path), scene["skins"])
    people = rig.people()
    return [
        Take(rig.animate(joints, dict(enumerate(transforms.swapaxes(0, 1))), fps), name or "clip")
        for name, transforms in scene["clips"]
        for joints in people
    ]
