"""The mode that writes a forecaster for runtimes other than JAX."""

from pathlib import Path
from typing import Any

from experiments.cli import inference
from experiments.cli.options import Options
from posejax.errors import PosejaxError
from posejax.inference.export import export_onnx
from posejax.inference.regions import Calibration
from posejax.paths import require_not_input


def export(options: Options) -> None:
    assert options.output is not None
    if len(options.input) > 1:
        raise PosejaxError("--mode=export takes at most one --input.")
    described = options.fps or options.unit or options.up or options.joints or options.body
    if described and not options.input:
        raise PosejaxError(
            "--fps, --unit, --up, --joints and --body describe an --input. Give a clip on the "
            "skeleton to export for."
        )
    for path in (options.output, beside := Path(f"{options.output}.json")):
        require_not_input(path, [*options.input, *filter(None, [options.calibration])])
    settings = region_arguments(options)
    model, clips = inference.load_model(options), inference.read_inputs(options)
    seconds, body = inference.forecast_seconds(options), inference.body_arguments(model, options)
    with inference.with_file_names(*options.input):
        like = next(iter(clips), None)
        facts = export_onnx(model, options.output, like, seconds, **body, **settings)
    print(
        f"Wrote {options.output}: {facts['history']} frames in and {facts['frames']} out, at "
        f"{float(facts['fps']):.5g} Hz. Its metadata is also in {beside}."
    )


def region_arguments(options: Options) -> dict[str, Any]:
    """The arguments of `Model.region` that the flags give; none if they ask for no region."""
    calibration = options.calibration and Calibration.read(options.calibration)
    if options.region is None and not (options.sensor_error or options.whole_body or calibration):
        return {}
    usual = calibration.probability if calibration else 0.9
    return {
        "probability": usual if options.region is None else options.region,
        "sensor_error": options.sensor_error,
        "whole_body": options.whole_body,
        "calibration": calibration,
    }
