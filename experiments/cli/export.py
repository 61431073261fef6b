"""The mode that writes a forecaster for runtimes other than JAX."""

from experiments.cli import inference
from experiments.cli.options import Options
from posejax.errors import PosejaxError
from posejax.inference.export import export_onnx
from posejax.inference.saving import SHIPPED, load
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
    require_not_input(options.output, options.input)
    model, clips = load(options.workdir or SHIPPED), inference.read_inputs(options)
    seconds, body = inference.forecast_seconds(options), inference.body_arguments(model, options)
    with inference.with_file_names(*options.input):
        facts = export_onnx(model, options.output, next(iter(clips), None), seconds, **body)
    print(
        f"Wrote {options.output}: {facts['history']} frames in and {facts['frames']} out, at "
        f"{float(facts['fps']):.5g} Hz."
    )
