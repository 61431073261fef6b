"""The modes that use a saved model on motion files."""

import contextlib
import dataclasses
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.cli.folders import for_each_file, for_each_input, motion_files
from experiments.cli.options import Options
from experiments.cli.points import read_points
from experiments.cli.unused import warn_unused
from posejax.errors import PosejaxError
from posejax.formats.files import WRITTEN_SUFFIXES, open_motion, read_motion, write_motion
from posejax.formats.inferred.gaps import after_last_hole, split_at_holes
from posejax.formats.on_demand import LazyMotion
from posejax.geometry.motion import Motion, concatenate
from posejax.geometry.skeleton import METRES_PER_UNIT, direction
from posejax.inference.body_predictor import BodyPredictor
from posejax.inference.futures import Region, Sample, labels
from posejax.inference.model import Model
from posejax.inference.path_following import seconds_along
from posejax.inference.saving import SHIPPED, load
from posejax.inference.unseen import without_gaps
from posejax.methods.humanoid.memory import MEMORY_SECONDS
from posejax.paths import require_not_input
from posejax.runs import folder as run_folder
from posejax.skeletons import find_body
from posejax.viz.animation import write_gif
from posejax.viz.player import write_player
from posejax.viz.scene import Scene

_PICTURE_WRITERS = {".gif": write_gif, ".html": lambda scene, path: write_player([scene], path)}
OUTPUTS = (*WRITTEN_SUFFIXES, *_PICTURE_WRITERS)
_HISTORY_SECONDS = MEMORY_SECONDS  # What is converted of a file that is too large to read whole.
_SHOWN_SECONDS = 2.0
_SEED_TRIALS = 4  # Several, because two seeds may pick the same one of a few hypotheses.
_LISTED_SAMPLES = 8  # The samples that the message about a picture lists.


def predict(options: Options) -> None:
    model = load_model(options)
    for_each_input(options, OUTPUTS, lambda each: _predict_one(model, each))


def _predict_one(model: Model, options: Options) -> None:
    outputs, (path,) = output_files(options, options.samples), options.input
    whole = options.with_input and not is_picture(outputs[0])
    clip = (read_motion if whole else open_motion)(path, **_reading_options(options))
    end = _frames_until(clip, options.at, path)
    start = 0 if isinstance(clip, Motion) else max(0, end - math.ceil(_HISTORY_SECONDS * clip.fps))
    history = after_last_hole(clip[start:end])
    _warn_if_overruled(options, path, history)
    if start and isinstance(model, BodyPredictor):
        options = _with_confirmed_up(options, clip[: end : math.ceil(end / 64)])
    points = read_points(options.path, history.skeleton.up) if options.path else None

    def forecast(seed: int) -> list[Sample]:
        return _forecast(model, history, points, options, seed)

    with with_file_names(path):
        region, samples = _region(model, history, options), forecast(options.seed or 0)
        if options.seed is not None and not _depends_on_seed(forecast, options.seed, samples):
            warn_unused(options, "seed", "here: this model's forecast of this length is not random")
    futures = [sample.motion for sample in samples]
    if whole:
        futures = [concatenate([clip[:end], future]) for future in futures]
    probabilities = [sample.probability for sample in samples if sample.probability is not None]
    shown = without_gaps(history)
    if not options.with_input:
        shown = shown[-max(1, round(_SHOWN_SECONDS * history.fps)) :]
    truth = None
    if end < len(clip):
        truth = split_at_holes(clip[end - 1 : end + len(samples[0].motion)])[0][1:]
        truth = None if truth.has_gaps else truth
    title = _title(path.name, options)
    scene = Scene(title, shown, futures, truth, labels(samples), probabilities, region, points)
    write_scene(scene, outputs)


def _region(model: Model, history: Motion, options: Options) -> Region | None:
    if options.region is None:
        return None
    if not (horizon := model.region_seconds):
        raise PosejaxError("This model has no regions. Train one with --config=sampler.")
    if options.path:
        raise PosejaxError("A forecast along a path has no region. Leave out --region or --path.")
    if options.output and not is_picture(options.output):
        raise PosejaxError("Only pictures show --region. End --output with .gif or .html.")
    seconds, body = min(horizon, forecast_seconds(options)), body_arguments(model, options)
    return model.region(history, seconds, probability=options.region, **body)


def _forecast(
    model: Model, history: Motion, points: np.ndarray | None, options: Options, seed: int
) -> list[Sample]:
    """The futures to write. A single one from a model with probabilities is its central one."""
    seconds, given = forecast_seconds(options), body_arguments(model, options)
    if points is not None:
        if options.seconds is None and model.replays:
            seconds = seconds_along(history, points, options.speed, **given)
        given |= {"path": points, "speed": options.speed}
    if options.samples != 1 or not model.method.calibrated:
        return model.sample(history, seconds, samples=options.samples, seed=seed, **given)
    return [Sample(model.predict(history, seconds, seed=seed, **given), None)]


def _depends_on_seed(
    forecast: Callable[[int], list[Sample]], seed: int, samples: list[Sample]
) -> bool:
    """Found by trying other seeds, which also works for a user's own method."""
    muted = logging.root.manager.disable
    logging.disable(logging.WARNING)  # The first forecast has already logged whatever applies.
    try:
        return any(
            not np.array_equal(first.motion.positions(), other.motion.positions())
            for step in range(1, _SEED_TRIALS + 1)
            for first, other in zip(samples, forecast(seed + step), strict=True)
        )
    except PosejaxError:  # Another seed diverges, so it differs.
        return True
    finally:
        logging.disable(muted)


def forecast_seconds(options: Options) -> float:
    return 1.0 if options.seconds is None else options.seconds


def body_arguments(model: Model, options: Options) -> dict[str, Any]:
    """`--body`, with any `--up`, as keyword arguments of the model's methods."""
    if isinstance(model, BodyPredictor):
        return {"body": f"{options.body},up={options.up}" if options.up else options.body}
    if options.body:
        raise PosejaxError(
            "This model belongs to one skeleton, so --body has no effect. Leave it out."
        )
    return {}


def score(options: Options) -> None:
    model = _load_with_method("score", _model_folder(options), "hpgan")

    def score_one(path: Path) -> None:
        motion = read_input(options, path)
        with with_file_names(path):
            print(f"{path}: quality {model.score(motion):.3f}")

    for_each_file(motion_files(options.input), score_one)


def encode(options: Options) -> None:
    from experiments.cli import generate as codes

    model = _load_with_method("encode", _model_folder(options), "cvae_gail")
    with with_file_names(*options.input):
        codes.encode(model, read_inputs(options))


def generate(options: Options) -> None:
    from experiments.cli import generate as codes

    outputs = output_files(options, 1)
    model = _load_with_method("generate", _model_folder(options), "cvae_gail")
    inputs = read_inputs(options)
    seconds, seed = 10.0 if options.seconds is None else options.seconds, options.seed or 0
    with with_file_names(*options.input):
        scene = codes.generate(
            model, inputs=inputs, blend=options.blend, code=options.code, seconds=seconds, seed=seed
        )
    write_scene(dataclasses.replace(scene, title=_title(scene.title, options)), outputs)


def load_model(options: Options) -> Model:
    return load(_model_folder(options))


def _model_folder(options: Options) -> Path:
    return options.workdir or SHIPPED


def _load_with_method(action: str, workdir: Path, config: str) -> Any:
    model = load(workdir)
    if not hasattr(model, action):
        raise PosejaxError(
            f"The model in {workdir} cannot {action}. Train one with --config={config}."
        )
    return model


def read_inputs(options: Options) -> list[Motion]:
    return [read_input(options, path) for path in options.input]


def read_input(options: Options, path: Path, **more: Any) -> Motion:
    motion = read_motion(path, **_reading_options(options), **more)
    _warn_if_overruled(options, path, motion)
    return motion


def _reading_options(options: Options) -> dict[str, Any]:
    """The rate, up axis and joints default to those that were given for the training files."""
    trained = run_folder.stored_data(_model_folder(options))
    described = {"fps": options.fps, "up": options.up, "joints": options.joints}
    described = {name: value or trained.get(name) for name, value in described.items()}
    described |= {"unit": options.unit, "clip": options.clip, "person": options.person}
    return {name: value for name, value in described.items() if value}


def _warn_if_overruled(options: Options, path: Path, motion: Motion) -> None:
    """A file's own rate and unit take precedence over --fps and --unit."""
    if options.fps is not None and not math.isclose(options.fps, motion.fps, rel_tol=1e-3):
        warn_unused(options, "fps", f"on {path}, whose own rate is {motion.fps:.5g} Hz")
    metres = motion.skeleton.metres_per_unit
    if options.unit and metres and not math.isclose(METRES_PER_UNIT[options.unit], metres):
        warn_unused(options, "unit", f"on {path}, whose own unit is {metres:.3g} m")


def _title(title: str, options: Options) -> str:
    data = run_folder.stored_results(_model_folder(options)).get("data")
    return title + " (model trained on synthetic motion)" * bool(data and data["synthetic"])


def _frames_until(clip: Motion | LazyMotion, at: float | None, path: Path) -> int:
    if at is None:
        return len(clip)
    if not 0 < at <= (seconds := len(clip) / clip.fps):
        raise PosejaxError(f"{path} lasts {seconds:.2f} s. Give an --at within that.")
    return max(1, round(at * clip.fps))


def _with_confirmed_up(options: Options, sample: Motion) -> Options:
    """Fixes the up axis if frames from the whole past confirm it.

    Someone who lies on a bed for the last minute would otherwise be taken to stand.
    """
    up = sample.skeleton.up
    with with_file_names(*options.input):
        agrees = options.up or np.allclose(find_body(sample, options.body).up, direction(up))
    return dataclasses.replace(options, up=up) if agrees else options


def is_picture(output: Path) -> bool:
    return output.suffix.lower() in _PICTURE_WRITERS


def output_files(options: Options, count: int) -> list[Path]:
    """One picture for all samples, or one numbered motion file for each."""
    assert options.output is not None
    output, suffix = options.output, options.output.suffix.lower()
    if suffix not in OUTPUTS:
        raise PosejaxError(f"Cannot write {output}. End its name with one of {', '.join(OUTPUTS)}.")
    outputs = [output]
    if 1 < count <= 10_000 and suffix not in _PICTURE_WRITERS:
        outputs = [output.with_stem(f"{output.stem}_{n}") for n in range(1, count + 1)]
    elif count > 10_000:
        raise PosejaxError("Ask for at most 10,000 samples.")
    run = _model_folder(options).resolve()
    for path in outputs:
        require_not_input(path, [*options.input, *filter(None, [options.path])])
        in_run = path.resolve().parent in (run, run / "model")
        if in_run and path.name in ("arrays.npz", "report.html"):
            raise PosejaxError(f"{path} belongs to the run. Change --output.")
    return outputs


def write_scene(scene: Scene, outputs: Sequence[Path]) -> None:
    if picture := _PICTURE_WRITERS.get(outputs[0].suffix.lower()):
        picture(scene, outputs[0])
        listed, rest = scene.labels[:_LISTED_SAMPLES], scene.labels[_LISTED_SAMPLES:]
        more = [f"and {len(rest)} more"] if rest else []
        print(f"Wrote {outputs[0]}: {'; '.join([*listed, *more]) or scene.title}.")
        return
    captions = scene.labels or [scene.title]
    for path, motion, label in zip(outputs, scene.predictions, captions, strict=True):
        write_motion(motion, path)
        print(f"Wrote {path}: {label}, {len(motion)} frames at {motion.fps:.5g} Hz.")


@contextlib.contextmanager
def with_file_names(*paths: Path) -> Iterator[None]:
    """The library sees motions, not files, so its errors get the file's name here."""
    try:
        yield
    except PosejaxError as error:
        names = ", ".join(map(str, paths))
        raise PosejaxError(f"{names}: {error}" if paths else str(error)) from error
