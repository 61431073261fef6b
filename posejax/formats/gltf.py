"""Reads the skeletal animation of glTF 2.0 files, VRM animations among them."""

import dataclasses
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.spatial.transform import Rotation

from posejax.formats import limits, text
from posejax.formats.gltf_buffers import Asset, item
from posejax.formats.positions import Take
from posejax.formats.rigs import ROTATION, SCALE, TRANSLATION, SceneRig, no_animation
from posejax.skeletons.names import is_whole_body

__all__ = ["is_animated_gltf", "read_gltf"]

_PROPERTIES = {"translation": TRANSLATION, "rotation": ROTATION, "scale": SCALE}
_NODE_POINTER = re.compile(r"/nodes/(\d{1,9})/(\w+)")
_USUAL_RATES = (30.0, 24.0, 25.0, 60.0, 50.0, 120.0)
# Keys further apart than this are key poses, not frames.
_SLOWEST_RATE = 10


class _Curve(NamedTuple):
    """One property of one node: `values` at `times` `[K]`."""

    node: int
    path: str
    interpolation: str
    times: np.ndarray
    values: np.ndarray


def read_gltf(path: Path, fps: float | None) -> list[Take]:
    """Each character in each clip, in metres with y up, at the rate that its keys lie on."""
    with text.reporting_damage(str(path), "glTF"):
        asset = Asset(path)
        rig = _rig(asset.document, str(path))
        people = [(own, {n for j in own for n in rig.lineage(j)}) for own in rig.people()]
        animations = asset.document.get("animations", [])
        limits.check_limit(len(animations), limits.MAX_CLIPS, "clips", str(path))
        takes, size = [], 0
        for index, animation in enumerate(animations):
            for joints, nodes in people:
                if not (curves := _curves(asset, animation, nodes)):
                    continue
                rate = _rate(curves, animation, fps)
                start, stop = min(x.times[0] for x in curves), max(x.times[-1] for x in curves)
                frames = int((stop - start) * rate + 0.05) + 1
                size += frames * len(nodes)
                limits.check_limit(10 * 8 * size, limits.MAX_BYTES, "bytes of animation", str(path))
                transforms = _transforms(asset, nodes, curves, start + np.arange(frames) / rate)
                motion = rig.animate(joints, transforms, rate)
                slides = {curve.node for curve in curves if curve.path == "translation"}
                if len(slides) == len(curves) > 1 and not np.any(motion.rotations):
                    motion = dataclasses.replace(motion, rotations=None)
                takes.append(Take(motion, str(animation.get("name") or index)))
        if not takes:
            moved = sorted({_target(x)[1] for each in animations for x in each["channels"]})
            cause = f"it animates only {text.quote_names(moved, 2)}, and no skeleton"
            raise no_animation(str(path), cause if moved else "")
    return takes


def is_animated_gltf(path: Path) -> bool:
    """False for a model that does not move."""
    with text.reporting_damage(str(path), "glTF"):
        document = Asset(path).document
        return bool(document.get("animations") and _rig(document, str(path)).joints)


def _rig(document: dict[str, Any], name: str) -> SceneRig:
    nodes = document.get("nodes", [])
    limits.check_limit(len(nodes), limits.MAX_NODES, "nodes", name)
    parents = [-1] * len(nodes)
    for parent, node in enumerate(nodes):
        for child in node.get("children", []):
            if item(parents, child) >= 0:
                raise ValueError(f"node {child} has two parents")
            parents[child] = parent
    skins = [skin["joints"] for skin in document.get("skins", [])]
    joints = [joint for skin in skins for joint in skin]
    if not all(0 <= joint < len(nodes) for joint in joints):
        raise ValueError("a skin names a node that does not exist")
    names = [str(node.get("name", "")) for node in nodes]
    # A VRM animation says which nodes are the body's. Others carry its expressions and gaze.
    humanoid = document.get("extensions", {}).get("VRMC_vrm_animation", {}).get("humanoid", {})
    bones = {bone["node"]: role for role, bone in humanoid.get("humanBones", {}).items()}
    if not is_whole_body([item(names, node) for node in bones]):
        names = [bones.get(node, own) for node, own in enumerate(names)]
    rig = SceneRig(names, parents, list(dict.fromkeys(joints)), 1.0, "y", name, skins)
    if joints:
        return rig
    # Without a skin, the skeleton is whatever moves, and all that hangs from it.
    channels = [channel for x in document.get("animations", []) for channel in x["channels"]]
    moved = set(bones) or {node for node, path in map(_target, channels) if path in _PROPERTIES}
    joints = [node for node in range(len(nodes)) if moved.intersection(rig.lineage(node))]
    return dataclasses.replace(rig, joints=joints if len(joints) > 1 else [])


def _target(channel: dict[str, Any]) -> tuple[Any, str]:
    """The node, if any, and the property that a channel animates."""
    target = channel["target"]
    if target["path"] != "pointer":
        return target.get("node"), target["path"]
    pointer = target["extensions"]["KHR_animation_pointer"]["pointer"]
    match = _NODE_POINTER.fullmatch(pointer)
    return (int(match[1]), match[2]) if match else (None, pointer)


def _curves(asset: Asset, animation: dict[str, Any], nodes: set[int]) -> list[_Curve]:
    curves = {}
    for channel in animation["channels"]:
        node, path = _target(channel)
        if node in nodes and path in _PROPERTIES:
            sampler = item(animation["samplers"], channel["sampler"])
            times, values = asset.array(sampler["input"])[:, 0], asset.array(sampler["output"])
            interpolation = sampler.get("interpolation", "LINEAR")
            keys = len(times) * {"LINEAR": 1, "STEP": 1, "CUBICSPLINE": 3}[interpolation]
            if values.shape != (keys, 4 if path == "rotation" else 3) or not keys:
                raise ValueError(f"the {path} of node {node} has too few or too many values")
            if not np.isfinite(times).all() or (np.diff(times) < 0).any():
                raise ValueError(f"the times of node {node} are not in order")
            curves[node, path] = _Curve(node, path, interpolation, times, values)
    return list(curves.values())


def _rate(curves: list[_Curve], animation: dict[str, Any], fps: float | None) -> float:
    """glTF has times and no frames. This is the rate on whose frames the keys fall, if any."""
    extras = animation.get("extras")
    if (
        isinstance(extras, dict)
        and isinstance(extras.get("fps"), int | float)
        and extras["fps"] > 0
    ):
        return float(extras["fps"])
    times = np.unique(max((curve.times for curve in curves), key=len))
    times = times - times[0]
    if len(times) == 1:
        return fps or _USUAL_RATES[0]
    # A clip often ends on a key that is not a whole frame after the one before.
    times = times[:-1] if len(times) > 3 else times
    own = round(times[-1] / np.median(np.diff(times))) / times[-1]
    fast = [rate for rate in (float(round(own)), float(own)) if rate >= _SLOWEST_RATE]
    for rate in (*fast, *([fps] if fps else []), *_USUAL_RATES):
        if np.abs(times * rate - np.round(times * rate)).max() < 0.02:
            return rate
    return fps or max([_USUAL_RATES[0], *fast[:1]])


def _transforms(
    asset: Asset, nodes: set[int], curves: list[_Curve], times: np.ndarray
) -> dict[int, np.ndarray]:
    """Each node's local transform `[T, 10]`."""
    described = asset.document["nodes"]
    transforms = {node: np.tile(_at_rest(described[node]), (len(times), 1)) for node in nodes}
    for curve in curves:
        transforms[curve.node][:, _PROPERTIES[curve.path]] = _sample(curve, times)
    return transforms


def _at_rest(node: dict[str, Any]) -> np.ndarray:
    transform = np.array([0, 0, 0, 0, 0, 0, 1, 1, 1, 1], np.float64)
    if "matrix" in node:
        matrix = np.array(node["matrix"], np.float64).reshape(4, 4).T
        scale = np.linalg.norm(matrix[:3, :3], axis=0) * np.sign(np.linalg.det(matrix[:3, :3]))
        transform[TRANSLATION], transform[SCALE] = matrix[:3, 3], scale
        if scale.all() and np.isfinite(scale).all():
            transform[ROTATION] = Rotation.from_matrix(matrix[:3, :3] / scale).as_quat()
    for key, place in _PROPERTIES.items():
        if key in node:
            transform[place] = np.reshape(node[key], transform[place].shape)
    return transform


def _sample(curve: _Curve, times: np.ndarray) -> np.ndarray:
    """The values at `times` `[T]`, held before the first key and after the last."""
    keys, values = curve.times, curve.values
    times = times.clip(keys[0], keys[-1])
    # Times are stored in single precision, so a frame can fall just short of its key.
    before = np.searchsorted(keys, times + 1e-6 * (1 + np.abs(times)), side="right") - 1
    after = np.minimum(before + 1, len(keys) - 1)
    span = (keys[after] - keys[before])[:, None]
    share = ((times - keys[before])[:, None] / np.where(span > 0, span, np.inf)).clip(0, 1)
    if curve.interpolation == "STEP":
        return values[before]
    if curve.interpolation == "CUBICSPLINE":
        arriving, values, leaving = values[0::3], values[1::3], values[2::3]
        ends = (values[before], span * leaving[before], values[after], span * arriving[after])
        weights = scipy.interpolate.CubicHermiteSpline([0, 1], np.eye(4)[0::2], np.eye(4)[1::2])(
            share[:, 0]
        )
        return np.einsum("te,etk->tk", weights, ends)
    if curve.path == "rotation":
        first, last = Rotation.from_quat(values[before]), Rotation.from_quat(values[after])
        return (first * Rotation.from_rotvec((first.inv() * last).as_rotvec() * share)).as_quat()
    return values[before] + share * (values[after] - values[before])
