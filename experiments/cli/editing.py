"""The modes that edit clips: in-betweens, joins, loops and repairs."""

import dataclasses
from pathlib import Path

import numpy as np

from experiments.cli import inference
from experiments.cli.folders import for_each_file, for_each_input, motion_files
from experiments.cli.inference import OUTPUTS, body_arguments, read_input, with_file_names
from experiments.cli.options import Options
from posejax.errors import PosejaxError
from posejax.geometry.motion import EditedMotion, Motion, concatenate, made_in, on_tree_of
from posejax.inference.model import Model
from posejax.inference.unseen import without_gaps
from posejax.viz.scene import Scene

_SHOWN_SECONDS = 2.0


def inbetween(options: Options) -> None:
    files = motion_files(options.input)
    if len(files) != 2:
        raise PosejaxError("--mode=inbetween takes two clips: --input=BEFORE --input=AFTER.")
    (output,) = inference.output_files(dataclasses.replace(options, input=files), 1)
    model = inference.load_model(options)
    before, after = (read_input(options, file) for file in files)
    seconds, body = inference.forecast_seconds(options), body_arguments(model, options)
    with with_file_names(*files):
        made = model.inbetween(before, after, seconds, **body)
    if options.with_input or inference.is_picture(output):
        shown = None if options.with_input else max(1, round(_SHOWN_SECONDS * made.fps))
        after = on_tree_of(before, after)
        made = concatenate([before[-(shown or 0) :], made, after[:shown]])
    _write(made, f"between {files[0].name} and {files[1].name}", output)


def join(options: Options) -> None:
    files = motion_files(options.input)
    if len(files) < 2:
        raise PosejaxError("--mode=join takes two clips or more: --input=FIRST --input=SECOND.")
    (output,) = inference.output_files(dataclasses.replace(options, input=files), 1)
    model, whole, names = inference.load_model(options), list[Motion](), list[Path]()

    def add(file: Path) -> None:
        clip = read_input(options, file)
        with with_file_names(*names[-1:], file):
            body = body_arguments(model, options)
            whole[:] = [model.join(whole[0], clip, options.seconds, **body) if whole else clip]
        names.append(file)

    def write() -> None:
        _write(whole[0], " + ".join(file.name for file in names), output)

    try:
        for_each_file(files, add)
    except PosejaxError:
        # Files that were named are all needed, whereas a folder may hold a bad one.
        if files != options.input and len(names) > 1:
            write()
        raise
    write()


def loop(options: Options) -> None:
    model = inference.load_model(options)
    for_each_input(options, OUTPUTS, lambda each: _loop_one(model, each))


def _loop_one(model: Model, options: Options) -> None:
    (output,), (file,) = inference.output_files(options, 1), options.input
    clip, body = read_input(options, file), body_arguments(model, options)
    with with_file_names(file):
        cycle = model.loop(clip, in_place=options.in_place, repeats=options.repeats, **body)
    _write(cycle, f"loop of {file.name}", output)


def repair(options: Options) -> None:
    model = inference.load_model(options)
    for_each_input(options, OUTPUTS, lambda each: _repair_one(model, each))


def _repair_one(model: Model, options: Options) -> None:
    (output,), (file,) = inference.output_files(options, 1), options.input
    clip, body = read_input(options, file, keep_gaps=True), body_arguments(model, options)
    with with_file_names(file):
        mended = model.repair(clip, **body)
    for change in getattr(mended, "changes", ()) or ["nothing to mend"]:
        print(f"{file}: {change}")
    _write(mended, f"repair of {file.name}", output)


def _write(motion: Motion, title: str, output: Path) -> None:
    made = made_in(motion)
    if inference.is_picture(output):
        scene = Scene(title, EditedMotion.of(without_gaps(motion), made), [])
    else:
        scene = Scene(f"{title}, {np.count_nonzero(made.any(axis=1))} frames made", None, [motion])
    inference.write_scene(scene, [output])
