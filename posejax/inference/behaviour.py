"""Notices that a model's code has changed since training, so that its weights mean something else.

A record holds a summary of the networks' outputs on a seeded input. Saved models and checkpoints
store one, and the present code must reproduce it.
"""

import dataclasses
import hashlib
import inspect
import logging
import sys
import sysconfig
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import flax
import jax
import jax.experimental
import numpy as np

from posejax.errors import PosejaxError
from posejax.methods.base import Inputs, Method
from posejax.registry import IMPORTED_AT

logger = logging.getLogger(__name__)

# Raise it with any change to a `Model.probe`. Records of another version are not checked.
FORMAT_VERSION = 1

_PROJECTIONS = 16
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-3, 1e-5
_PERTURBATION = 1e-5  # Of the input: some tens of float32's rounding errors.
_PACKAGE = Path(__file__).parents[1]
# These call models and are not called by them, and which of them are imported varies by command.
_CALLERS = ("__main__", "__mp_main__", "experiments", "posejax", "posejax_datasets")
_LIBRARIES = {"posejax", "flax", *sys.stdlib_module_names}
# JAX 0.7 has it in another place.
_enable_x64 = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]

Record = dict[str, Any]
Noise = Callable[..., jax.Array]  # `(*shape)` -> seeded standard normal numbers.


def random_walk(noise: Noise, frames: int, *pose: int) -> jax.Array:
    """A seeded stand-in `[1, frames, *pose]` for a motion."""
    return 0.5 * noise(*pose) + 0.05 * noise(1, frames, *pose).cumsum(axis=1)


def forecast_change(method: Method, weights: Any, inputs: Inputs, key: jax.Array) -> jax.Array:
    """One forecast's change from the last frame, which is the part that a network makes."""
    return method.sample(weights, inputs, key, 0).centre[0] - inputs.past[0, -1]


class Probe:
    """Makes and checks the records of one model's code, for any weights. It compiles on first use.

    `place` names the model in errors.
    """

    def __init__(self, model: Any, place: Path) -> None:
        def outputs(weights: Any, perturbation: jax.Array) -> dict[str, Any]:
            random = np.random.RandomState(0)  # Its stream is the same in every NumPy.

            def noise(*shape: int) -> jax.Array:
                values, direction = random.standard_normal((2, *shape)).astype(np.float32)
                return values + perturbation * direction

            found = model.probe(weights, jax.random.key(0, impl="threefry2x32"), noise)
            return {name: output for name, output in found.items() if output is not None}

        self._model, self._place, self._compiled = model, place, jax.jit(outputs)
        self._warned = False

    def record(self, weights: Any) -> Record:
        """The record, or with a warning an empty one, if the weights cannot be run."""
        try:
            plain, perturbed = self._summary(weights), self._summary(weights, _PERTURBATION)
        except Exception as error:  # The user's code may raise anything.
            if not self._warned:
                logger.warning(
                    "A later change to the model's code may go unnoticed in %s, as its outputs "
                    "cannot be recorded: %r",
                    self._place,
                    error,
                )
            self._warned = True
            return {}
        outputs = {}
        for name, values in plain.items():
            # An output that amplifies the perturbation amplifies another device's rounding too.
            tolerance = _RELATIVE_TOLERANCE * _rms(values) + _rms(perturbed[name] - values)
            if np.isfinite(tolerance):
                tolerance += _ABSOLUTE_TOLERANCE
                outputs[name] = {"values": values.tolist(), "tolerance": tolerance}
        return {
            "version": FORMAT_VERSION,
            "sources": source_digest(self._model),
            "outputs": outputs,
        }

    def check(self, record: Record, weights: Any) -> None:
        """Refuses weights whose outputs are no longer those in `record`."""
        if record.get("version") != FORMAT_VERSION:
            return
        try:
            now = self._summary(weights)
        except Exception as error:
            raise self._refusal(f"it no longer runs on its weights ({error})") from error
        for name, stored in record["outputs"].items():
            if not _rms(now.get(name, np.nan) - np.array(stored["values"])) <= stored["tolerance"]:
                raise self._refusal(f"the same weights and input now give another {name}")

    def _summary(self, weights: Any, perturbation: float = 0.0) -> dict[str, np.ndarray]:
        """Random projections of each output, which have about the size of its elements."""
        # The user's settings must change neither the rounding nor the random numbers.
        with (
            jax.default_matmul_precision("highest"),
            jax.threefry_partitionable(True),
            _enable_x64(False),
        ):
            outputs = jax.device_get(self._compiled(weights, np.float32(perturbation)))
        summary = {}
        for name, output in outputs.items():
            directions = np.random.RandomState(0).standard_normal((_PROJECTIONS, output.size))
            summary[name] = directions @ output.ravel() / np.sqrt(output.size)
        return summary

    def _refusal(self, symptom: str) -> PosejaxError:
        return PosejaxError(
            f"The code of the model in {self._place} has changed since it was trained: {symptom}. "
            "Restore the code that trained it, or train the new code in another --workdir."
        )


def check_model(model: Any, record: Record, place: Path) -> None:
    """As `Probe.check`, but with no computation while the source files are the recorded ones."""
    if record and not (record["sources"] and record["sources"] == source_digest(model)):
        Probe(model, place).check(record, model.weights)


def source_digest(model: Any) -> str:
    """A digest of the code that `model` may run; empty if no files are sure to hold that code.

    It covers posejax and the versions of JAX and Flax. With a class of the user's it also covers
    that class's file and package, and every imported module that is not an installed library.
    """
    own = [cls for cls in _classes(model) if cls.__module__.partition(".")[0] not in _LIBRARIES]
    if not all(defining := [_files_of(cls) for cls in own]):
        return ""
    theirs = _user_modules(own).union(*defining) if own else set()
    digest = hashlib.sha256(f"{jax.__version__} {flax.__version__}".encode())
    try:
        for file in [
            *sorted(_PACKAGE.rglob("*.py")),
            *sorted({Path(f).absolute() for f in theirs}),
        ]:
            status = file.stat()
            if max(status.st_mtime, status.st_ctime) > IMPORTED_AT:
                return ""  # This process may still be running the older text.
            digest.update(file.read_bytes())
    except OSError:  # A notebook's cell has no file.
        return ""
    return digest.hexdigest()


def _classes(value: Any) -> set[type]:
    """The classes of the dataclasses in `value`, with their bases."""
    if dataclasses.is_dataclass(value):
        parts = [
            getattr(value, field.name)
            for field in dataclasses.fields(value)
            if field.name != "parent"
        ]
        return set(type(value).__mro__) | _classes(parts)
    parts = list(value.values()) if isinstance(value, Mapping) else value
    return set().union(*map(_classes, parts)) if isinstance(parts, list | tuple) else set()


def _files_of(cls: type) -> set[str]:
    """A config file is run and not imported, so only its functions know where it is."""
    functions = [inspect.unwrap(f) for f in vars(cls).values() if inspect.isfunction(f)]
    files = {f.__code__.co_filename for f in functions if f.__module__ == cls.__module__}
    return files - {"<string>"}  # The methods that `dataclass` generates.


def _user_modules(classes: list[type]) -> set[str]:
    """The files of the imported modules that are local, or in the same packages as `classes`."""
    packages, files = {cls.__module__.partition(".")[0] for cls in classes}, set()
    installed = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    for name, module in list(sys.modules.items()):
        package, file = name.partition(".")[0], getattr(module, "__dict__", {}).get("__file__")
        if not isinstance(file, str):
            continue
        if package in packages or not (package in _CALLERS or file.startswith(installed)):
            files.add(file)
    return files


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
