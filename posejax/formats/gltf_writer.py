"""Writes a motion as binary glTF: a skeleton, its animation, and a stick figure that follows it."""

import itertools
import json
import struct
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from posejax.formats.gltf_buffers import BINARY_CHUNK, COMPONENTS, JSON_CHUNK, MAGIC, WIDTHS
from posejax.formats.inferred.units import assumed_unit
from posejax.geometry.body import body_size, find_pelvis
from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton, y_up_rotation

__all__ = ["format_glb"]

_VERTICES, _INDICES = 34962, 34963
# Each joint is an octahedron with these corners. Opposite corners are three apart.
_CORNERS = np.concatenate([np.eye(3), -np.eye(3)])
_EDGES = [(a, b) for a, b in itertools.combinations(range(6), 2) if b - a != 3]
_FACES = list(itertools.product((0, 3), (1, 4), (2, 5)))
_MATERIAL = {
    "pbrMetallicRoughness": {"baseColorFactor": [0.1, 0.35, 0.75, 1], "metallicFactor": 0},
    "doubleSided": True,
}


class _Buffer:
    """The file's binary part, and the accessors into it."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.views: list[dict[str, Any]] = []
        self.accessors: list[dict[str, Any]] = []

    def add(self, values: np.ndarray, kind: str = "<f4", target: int | None = None) -> int:
        """Stores `[count, ...]`, and returns its accessor."""
        rows = values.reshape(len(values), -1).astype(kind)
        view = {"buffer": 0, "byteOffset": len(self.data), "byteLength": rows.nbytes}
        self.views.append(view | ({"target": target} if target else {}))
        self.data += rows.tobytes() + bytes(-rows.nbytes % 4)
        self.accessors.append(
            {
                "bufferView": len(self.views) - 1,
                "componentType": next(code for code, own in COMPONENTS.items() if own == kind),
                "type": next(name for name, width in WIDTHS.items() if width == rows.shape[1]),
                "count": len(rows),
                "min": rows.min(axis=0).tolist(),
                "max": rows.max(axis=0).tolist(),
            }
        )
        return len(self.accessors) - 1


def format_glb(motion: Motion, name: str) -> bytes:
    """The motion in metres with y up. Its first frame is the pose at rest."""
    motion, buffer = _in_gltf_space(motion, name), _Buffer()
    skeleton, joints = motion.skeleton, len(motion.skeleton)
    tracks = {"translation": motion.translations}
    if motion.rotations is not None:
        tracks["rotation"] = _quaternions(motion.rotations)
    nodes = [
        {"name": skeleton.names[joint]}
        | {path: values[0, joint].tolist() for path, values in tracks.items()}
        | ({"children": skeleton.children[joint]} if skeleton.children[joint] else {})
        for joint in range(joints)
    ]
    document = {
        "asset": {"version": "2.0", "generator": "posejax"},
        "scene": 0,
        "scenes": [{"nodes": [skeleton.root, joints]}],
        "nodes": [*nodes, {"name": "figure", "mesh": 0, "skin": 0}],
        "skins": [_skin(motion, buffer)],
        "meshes": [_mesh(motion, buffer)],
        "materials": [_MATERIAL],
        "animations": [_animation(motion, tracks, buffer)],
        "accessors": buffer.accessors,
        "bufferViews": buffer.views,
        "buffers": [{"byteLength": len(buffer.data)}],
    }
    content = json.dumps(document, separators=(",", ":")).encode()
    chunks = {JSON_CHUNK: content + b" " * (-len(content) % 4), BINARY_CHUNK: bytes(buffer.data)}
    body = b"".join(struct.pack("<I4s", len(data), kind) + data for kind, data in chunks.items())
    return struct.pack("<4sII", MAGIC, 2, 12 + len(body)) + body


def _in_gltf_space(motion: Motion, name: str) -> Motion:
    old = motion.skeleton
    unit, upright = assumed_unit(motion, name), y_up_rotation(old.up)
    translations, rotations = unit * np.array(motion.translations, np.float64), motion.rotations
    if rotations is None:
        translations = translations @ upright.T
    else:
        # Turning the root alone leaves the other joints' angles as they were.
        rotations = np.array(rotations, np.float64)
        root = Rotation.from_matrix(upright) * Rotation.from_rotvec(rotations[:, old.root])
        rotations[:, old.root] = root.as_rotvec()
        translations[:, old.root] = translations[:, old.root] @ upright.T
    skeleton = Skeleton(old.names, old.parents, translations[0], 1.0)
    return Motion(skeleton, motion.fps, translations, rotations)


def _quaternions(rotations: np.ndarray) -> np.ndarray:
    """`[T, J, 4]`, each of the sign that is nearer the one before, for players that blend them."""
    quaternions = Rotation.from_rotvec(rotations.reshape(-1, 3)).as_quat()
    quaternions = quaternions.reshape(len(rotations), -1, 4)
    flips = np.sum(quaternions[1:] * quaternions[:-1], axis=-1, keepdims=True) < 0
    quaternions[1:] *= np.cumprod(np.where(flips, -1, 1), axis=0)
    return quaternions


def _animation(motion: Motion, tracks: dict[str, np.ndarray], buffer: _Buffer) -> dict[str, Any]:
    times = buffer.add(np.arange(len(motion)) / motion.fps)
    samplers: list[dict[str, Any]] = []
    channels = []
    for (path, values), joint in itertools.product(tracks.items(), range(len(motion.skeleton))):
        is_rigid = "rotation" in tracks and not np.ptp(values[:, joint], axis=0).any()
        if path == "rotation" or joint == motion.skeleton.root or not is_rigid:
            channels.append({"sampler": len(samplers), "target": {"node": joint, "path": path}})
            samplers.append({"input": times, "output": buffer.add(values[:, joint])})
    extras = {"fps": float(motion.fps)}
    return {"name": "motion", "samplers": samplers, "channels": channels, "extras": extras}


def _skin(motion: Motion, buffer: _Buffer) -> dict[str, Any]:
    turned, placed = (x[0] for x in motion[:1].world())
    # The inverse of each joint's transform, with its columns as rows.
    inverses = np.tile(np.eye(4), (len(placed), 1, 1))
    inverses[:, :3, :3], inverses[:, 3, :3] = turned, -(placed[:, None] @ turned)[:, 0]
    return {
        "joints": list(range(len(placed))),
        "skeleton": motion.skeleton.root,
        "inverseBindMatrices": buffer.add(inverses),
    }


def _mesh(motion: Motion, buffer: _Buffer) -> dict[str, Any]:
    """An octahedron at each joint, swept along each bone.

    A corner follows its own joint alone, so the figure holds together with or without rotations.
    """
    skeleton, pelvis, placed = motion.skeleton, find_pelvis([motion]), motion[:1].positions()[0]
    lengths = np.linalg.norm(motion.translations[0], axis=-1)
    size = body_size(motion, pelvis)
    radii = np.clip(0.2 * lengths, 0.006 * size, 0.025 * size)
    radii[[skeleton.root, pelvis]] = 0.025 * size
    body = skeleton.subtree(pelvis)
    triangles = [6 * joint + np.array(_FACES) for joint in body]
    for child in body[1:]:
        (a, b), (c, d) = (6 * x + np.array(_EDGES).T for x in (skeleton.parents[child], child))
        triangles += [np.column_stack([a, b, d]), np.column_stack([a, d, c])]
    vertices = (placed[:, None] + radii[:, None, None] * _CORNERS).reshape(-1, 3)
    alone = np.tile([1, 0, 0, 0], (len(vertices), 1))
    attributes = {
        "POSITION": buffer.add(vertices, target=_VERTICES),
        "NORMAL": buffer.add(np.tile(_CORNERS, (len(placed), 1)), target=_VERTICES),
        "JOINTS_0": buffer.add(alone * (np.arange(len(alone)) // 6)[:, None], "<u2", _VERTICES),
        "WEIGHTS_0": buffer.add(alone, target=_VERTICES),
    }
    indices = buffer.add(np.concatenate(triangles).ravel(), "<u4", _INDICES)
    return {"primitives": [{"attributes": attributes, "indices": indices, "material": 0}]}
