"""Human motion prediction and synthesis by imitation learning.

The names in `__all__` are the stable interface. They are imported on first use, so that reading
a file does not wait for JAX.
"""

from typing import TYPE_CHECKING

from posejax import lazy

if TYPE_CHECKING:
    from posejax.data.dataset import Dataset
    from posejax.data.synthetic import example_motion
    from posejax.errors import PosejaxError
    from posejax.evaluation.scores import Scores
    from posejax.formats.files import read_motion, write_motion
    from posejax.geometry.motion import Motion, concatenate
    from posejax.geometry.skeleton import Skeleton
    from posejax.inference.body_predictor import BodyPredictor
    from posejax.inference.export import export_onnx
    from posejax.inference.live import Stream
    from posejax.inference.model import Model
    from posejax.inference.predictor import Predictor
    from posejax.inference.regions import Calibration
    from posejax.inference.saving import load, save
    from posejax.inference.synthesizer import Synthesizer
    from posejax.runs.fitting import fit
    from posejax.runs.recipes import ForecastRecipe, HumanoidRecipe, SynthesisRecipe, recipe
    from posejax.runs.scoring import evaluate
    from posejax.viz.notebook import show
else:
    __getattr__, __dir__ = lazy.exports(__name__)

__version__ = "0.4.0"
__all__ = [
    "BodyPredictor",
    "Calibration",
    "Dataset",
    "ForecastRecipe",
    "HumanoidRecipe",
    "Model",
    "Motion",
    "PosejaxError",
    "Predictor",
    "Scores",
    "Skeleton",
    "Stream",
    "SynthesisRecipe",
    "Synthesizer",
    "concatenate",
    "evaluate",
    "example_motion",
    "export_onnx",
    "fit",
    "load",
    "read_motion",
    "recipe",
    "save",
    "show",
    "write_motion",
]
