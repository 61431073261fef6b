"""A forecaster as an ONNX file, from world positions to world positions."""

import importlib.util
import json
import os
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from posejax import __version__
from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.inference.model import Model
from posejax.inference.synthesizer import Synthesizer
from posejax.paths import local_path
from posejax.writing import write_files

__all__ = ["export_onnx"]

_STANDING_FRAMES = 1000  # More than any model's history.
_REGION_SETTINGS = {"probability": 0.9, "sensor_error": 0, "whole_body": False, "calibration": None}


def export_onnx(
    model: Any,
    path: str | os.PathLike[str],
    like: Motion | None = None,
    seconds: float = 1.0,
    **options: Any,
) -> dict[str, str]:
    """Writes `model` as a graph from `past` `[P, history, J, 3]` to `future` `[P, frames, J, 3]`.

    Its metadata is also written as JSON, to the same name with `.json` added.

    Args:
        model: a forecaster of positions.
        path: the file, which ends in `.onnx`.
        like: a clip with the skeleton, unit, axes and rate to take; by default the model's own.
        seconds: how far ahead to forecast.
        **options: for the model's `world_function`, such as the shipped model's `body`. Any
            other argument of `Model.region`, such as `probability`, adds the output `radii`.

    Returns:
        The file's metadata.
    """
    target = local_path(path, "the ONNX file")
    if target.suffix.lower() != ".onnx" or target.is_dir():
        raise PosejaxError(f"Cannot write {target}. Give a file whose name ends with .onnx.")
    if importlib.util.find_spec("onnx") is None:
        raise PosejaxError("Export needs the package onnx. Run `pip install 'posejax[onnx]'`.")
    if not hasattr(model, "world_function") or isinstance(model, Synthesizer):
        raise PosejaxError("Only a forecaster can be exported. Train one with --config=mixer.")
    from onnx import helper

    from posejax.inference.onnx_graph import Graph
    from posejax.inference.onnx_rules import RULES

    clip = standing(model.rest_motion()) if like is None else like
    settings = {name: options.pop(name) for name in _REGION_SETTINGS if name in options}
    settings = {name: value for name, value in settings.items() if value is not None}
    apply, history, on_host = model.world_function(clip, seconds, **options)
    if apply is None:
        raise PosejaxError(
            "This model reads joint angles, which positions do not give, so it cannot be "
            "exported. Train it with --config.features=positions."
        )

    def forecast(past: Array) -> Array:
        # A function that a stream does not move to the origin looks after that itself.
        middle = 0.0 if on_host else jnp.mean(past[-1], axis=0)
        return apply((past - middle)[None])[0] + middle

    function: Any = forecast
    skeleton, names, region = clip.skeleton, ["past", "future"], {}
    if settings:
        if not isinstance(model, Model):
            raise PosejaxError("This model has no regions. Train one with --config=sampler.")
        function = model.region_function(clip, seconds, **options, **settings)
        names.append("radii")
        region = {name: settings.get(name, usual) for name, usual in _REGION_SETTINGS.items()}
        region["sensor_error"] = np.asarray(region["sensor_error"]).tolist()
        region["calibration"] = region["calibration"] is not None
    graph = Graph(RULES).model(function, (history, len(skeleton), 3), tuple(names))
    facts = {
        "joints": skeleton.names,
        "parents": skeleton.parents,
        "fps": float(clip.fps),
        "metres_per_unit": skeleton.metres_per_unit,
        "history": history,
        "frames": graph.graph.output[0].type.tensor_type.shape.dim[1].dim_value,
        **region,
    }
    metadata = {name: json.dumps(fact) for name, fact in facts.items()} | {"up": skeleton.up}
    graph.producer_name, graph.producer_version = "posejax", __version__
    helper.set_model_props(graph, metadata)
    beside = json.dumps(facts | {"up": skeleton.up}, indent=1)
    write_files({target: graph.SerializeToString(), Path(f"{target}.json"): beside})
    return metadata


def standing(pose: Motion) -> Motion:
    frames = [0] * _STANDING_FRAMES
    rotations = None if pose.rotations is None else pose.rotations[frames]
    return Motion(pose.skeleton, pose.fps, pose.translations[frames], rotations)
