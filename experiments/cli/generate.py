"""The modes that turn clips into latent codes, and codes into motion."""

from collections.abc import Sequence

import numpy as np

from posejax.errors import PosejaxError
from posejax.geometry.motion import Motion
from posejax.inference.synthesizer import Synthesizer
from posejax.viz.scene import Scene


def encode(model: Synthesizer, inputs: Sequence[Motion]) -> None:
    """Prints each clip's code on a line of its own, in the form that `--code` takes."""
    for code in [model.encode(motion) for motion in inputs]:
        print(_as_text(code))


def generate(
    model: Synthesizer,
    *,
    inputs: Sequence[Motion],
    blend: float,
    code: str,
    seconds: float,
    seed: int,
) -> Scene:
    """Motion under `code`, a clip's code, a blend of two clips' codes, or else a random one."""
    if len(inputs) > 2 or (inputs and code):
        raise PosejaxError(
            "Give one --input, two to blend, or a --code; or none for a random code."
        )
    if code:
        chosen, source = _from_text(code), "the given code"
    elif len(inputs) == 2:
        chosen = model.blend(model.encode(inputs[0]), model.encode(inputs[1]), blend)
        source = f"{blend:.0%} of the way from the first clip to the second"
    elif inputs:
        chosen, source = model.encode(inputs[0]), "the style of the clip"
    else:
        chosen, source = model.sample_code(seed), f"a random code, seed {seed}"
    # Generating from the printed digits means that they give exactly this motion again.
    text = _as_text(chosen)
    motion = model.generate(_from_text(code or text), seconds)
    print(f"--code={code or text}")
    return Scene(f"Generated from {source}", None, [motion], labels=[f"code {code or text}"])


def _as_text(code: np.ndarray) -> str:
    return ",".join(f"{number:.4f}" for number in code)


def _from_text(text: str) -> np.ndarray:
    try:
        return np.array([float(part) for part in text.strip("()[] ").replace(",", " ").split()])
    except ValueError:
        raise PosejaxError(
            f"--code cannot be {text!r}. Give numbers with commas between, such as --code=0.1,-0.3."
        ) from None
