"""Third-party readers (ezc3d, h5py, cdflib, ufbx), which `isolation` runs in a child process."""

import contextlib
import json
import math
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import numpy as np

from posejax.errors import PosejaxError
from posejax.formats import limits

# ufbx 0.0.5 crashes once Python frees one of its objects, so they live as long as the process.
_KEPT_ALIVE: list[Any] = []
_MAX_MEMORY = 8 * limits.MAX_BYTES


def parse_c3d(path: Path) -> dict[str, Any]:
    """The points and the segments' origins `[T, J, 3]`, with NaN where unseen, and parameters."""
    import ezc3d

    try:
        file = ezc3d.c3d(str(path))
    except (OSError, RuntimeError, ValueError):  # Some writers end their parameters untidily.
        file = ezc3d.c3d(str(path), ignore_bad_formatting=True)
    groups = {key: file["parameters"].get(key, {}) for key in ("POINT", "ROTATION", "TRIAL")}
    return {
        "positions": np.ascontiguousarray(file["data"]["points"][:3].T),
        "origins": np.ascontiguousarray(file["data"]["rotations"][:3, 3].T),
        "fps": float(file["header"]["points"]["frame_rate"]),
        "parameters": {
            name: {key: entry["value"] for key, entry in group.items() if "value" in entry}
            for name, group in groups.items()
        },
    }


def parse_hdf5(path: Path) -> dict[str, Any]:
    """Numbers and text, as dicts within dicts. Links to other files are not followed."""
    import h5py

    content: dict[str, Any] = {}
    sizes = []

    def plain(attributes: Any) -> dict[str, Any]:
        values = {key: np.asarray(attributes[key]) for key in attributes}
        return {key: value for key, value in values.items() if value.dtype.kind in "iufSU"}

    def visit(name: str, item: Any) -> None:
        *folders, leaf = name.split("/")
        owner = content
        for folder in folders:
            owner = owner[folder]
        if isinstance(item, h5py.Group):
            owner[leaf] = plain(item.attrs)
        elif isinstance(item, h5py.Dataset) and item.size and not item.external:
            is_text = h5py.check_string_dtype(item.dtype)
            if (is_text or item.dtype.kind in "biuf") and not item.is_virtual:
                sizes.append(item.size * max(8, item.dtype.itemsize))
                limits.check_limit(sum(sizes), limits.MAX_BYTES, "bytes", str(path))
                owner.update({**plain(item.attrs), **owner})
                owner[leaf] = np.asarray(item[()], bytes if is_text else None)

    with h5py.File(path, "r", locking=False) as file:
        content |= plain(file.attrs)
        file.visititems(visit)
    return content


def parse_cdf(path: Path) -> dict[str, Any]:
    """The variables."""
    import cdflib

    file = cdflib.CDF(path)
    about = file.cdf_info()
    names = [*about.zVariables, *about.rVariables]
    shapes = [(max(1, x.Last_Rec + 1), *x.Dim_Sizes) for x in map(file.varinq, names)]
    limits.check_limit(8 * sum(map(math.prod, shapes)), limits.MAX_BYTES, "bytes", str(path))
    return {name: np.asarray(file.varget(name)) for name in names}


def parse_fbx(path: Path) -> dict[str, Any]:
    """The nodes, and for each clip the transforms `[T, N, 10]` of those that carry the joints."""
    import ufbx

    scene = ufbx.load_memory(
        path.read_bytes(),
        ignore_geometry=True,
        ignore_embedded=True,
        node_depth_limit=limits.MAX_DEPTH,
        # FBX has three ways to inherit scale. Extra nodes reduce them to the usual one.
        inherit_mode_handling=ufbx.InheritModeHandling.HELPER_NODES,
    )
    settings, nodes, stacks = (
        _keep_alive(scene).settings,
        _keep_alive_list(scene.nodes),
        _keep_alive_list(scene.anim_stacks),
    )
    limits.check_limit(len(stacks), limits.MAX_CLIPS, "clips", str(path))
    parents = [parent.typed_id if (parent := _keep_alive(node.parent)) else -1 for node in nodes]
    fps, clips, size = _keep_alive(settings).frames_per_second, [], 0
    # A scale helper takes over the bone of its parent, which keeps the name and the curves.
    owners = [parents[i] if node.is_scale_helper else i for i, node in enumerate(nodes)]
    index_of = {node.element_id: i for i, node in enumerate(nodes)}
    moved = [{index_of[x] for x in _with_curves(stack) if x in index_of} for stack in stacks]
    kinds = {i: node.attrib_type for i, node in enumerate(nodes)}
    kinds |= {owners[i]: node.attrib_type for i, node in enumerate(nodes) if node.is_scale_helper}
    kinds = {i: kind for i, kind in kinds.items() if owners[i] == i}
    joints = [i for i, kind in kinds.items() if kind == ufbx.ElementType.BONE]
    # Some exporters build the skeleton from empty nodes.
    empty = (ufbx.ElementType.EMPTY, ufbx.ElementType.UNKNOWN, ufbx.ElementType.MARKER)
    joints = joints or [i for i in sorted(set().union(*moved)) if kinds.get(i) in empty]
    carriers = set(joints)
    for index in reversed(range(len(nodes))):  # ufbx lists parents before their children.
        carriers |= {parents[index]} if index in carriers else set()
    for stack, own in zip(stacks, moved, strict=True):
        if not own & carriers:
            continue
        start, stop = stack.time_begin, stack.time_end
        if stop <= start:
            bake = _keep_alive(ufbx.bake_anim(scene, _keep_alive(stack.anim)))
            start, stop = bake.key_time_min, bake.key_time_max
        frames = int((stop - start) * fps + 1e-3) + 1
        size += frames * len(nodes)
        limits.check_limit(10 * 8 * size, limits.MAX_BYTES, "bytes of animation", str(path))
        anim, transforms = _keep_alive(stack.anim), np.zeros((frames, len(nodes), 10))
        for index, node in enumerate(nodes):
            for frame in range(frames):
                moved_to = ufbx.evaluate_transform(anim, node, start + frame / fps)
                transforms[frame, index] = (*moved_to[0], *moved_to[1], *moved_to[2])
        clips.append((stack.name, transforms))
    skins = [
        [_keep_alive(cluster.bone_node) for cluster in _keep_alive_list(skin.clusters)]
        for skin in _keep_alive_list(scene.skin_deformers)
    ]
    return {
        "skins": [[owners[bone.typed_id] for bone in skin if bone] for skin in skins],
        "names": [node.name for node in nodes],
        "parents": parents,
        "joints": joints,
        "clips": clips,
        "fps": fps,
        "metres_per_unit": settings.unit_meters,
        "up": int(settings.axes.up),
    }


def _with_curves(stack: Any) -> set[int]:
    """The elements that have a curve in a clip. A clip also lists those that have none."""
    layers = _keep_alive_list(stack.layers)
    return {
        _keep_alive(prop.element).element_id
        for layer in layers
        for prop in _keep_alive_list(layer.anim_props)
        if any(_keep_alive_list(_keep_alive(prop.anim_value).curves))
    }


def _keep_alive(value: Any) -> Any:
    _KEPT_ALIVE.append(value)
    return value


def _keep_alive_list(values: Any) -> list[Any]:
    return _keep_alive(list(_keep_alive(values)))


_PARSERS = {"c3d": parse_c3d, "hdf5": parse_hdf5, "cdf": parse_cdf, "fbx": parse_fbx}


def _answer(kind: str, path: str) -> bytes:
    try:
        return pickle.dumps(("content", _PARSERS[kind](Path(path))), protocol=4)
    except PosejaxError as error:
        return pickle.dumps(("error", str(error)))
    except ImportError as error:
        return pickle.dumps(("missing library", str(error)))
    except Exception as error:  # Each library has errors of its own for a damaged file.
        return pickle.dumps(("damaged", str(error) or type(error).__name__))


def _serve() -> None:
    """Answers each request on standard input, until it closes."""
    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system has limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (_MAX_MEMORY, _MAX_MEMORY))
    # What a library prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    for request in sys.stdin:
        answer = _answer(*json.loads(request))
        answers.write(len(answer).to_bytes(8, "little"))
        answers.write(answer)
        answers.flush()
    os._exit(0)


if __name__ == "__main__":
    _serve()
