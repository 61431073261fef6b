"""Human motion prediction and synthesis by imitation learning.

The names in `__all__` are the stable interface. They are imported on first use, so that reading
a file does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from posejax.data.synthetic import example_motion
    from posejax.errors import PosejaxError
    from posejax.formats.files import read_motion, write_motion
    from posejax.geometry.motion import Motion
    from posejax.geometry.skeleton import Skeleton
    from posejax.inference.predictor import Predictor
    from posejax.inference.saving import load
    from posejax.inference.synthesizer import Synthesizer

__version__ = "0.3.0"
__all__ = [
    "Motion",
    "PosejaxError",
    "Predictor",
    "Skeleton",
    "Synthesizer",
    "example_motion",
    "load",
    "read_motion",
    "write_motion",
]

_HOMES = {
    "Motion": "geometry.motion",
    "PosejaxError": "errors",
    "Predictor": "inference.predictor",
    "Skeleton": "geometry.skeleton",
    "Synthesizer": "inference.synthesizer",
    "example_motion": "data.synthetic",
    "load": "inference.saving",
    "read_motion": "formats.files",
    "write_motion": "formats.files",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'posejax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"posejax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
