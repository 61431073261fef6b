"""The error on the validation split, by which a forecaster's weights are chosen."""

from collections.abc import Callable

from posejax.data.dataset import Dataset
from posejax.data.representation import Representation
from posejax.evaluation.batches import stack_clips
from posejax.evaluation.forecasts import forecast_scorer, metric_names
from posejax.evaluation.protocols import select
from posejax.evaluation.rows import group_mean
from posejax.evaluation.samples import sample_scorer
from posejax.methods.forecaster import Forecaster
from posejax.training.stage import Weights

_VALIDATION_WINDOWS = 768
_VALIDATION_WINDOWS_WITH_SAMPLES = 256


def validator(
    method: Forecaster, representation: Representation, dataset: Dataset, samples: int
) -> Callable[[Weights], float]:
    """The method's criterion, averaged over groups and over the frames it is trained on."""
    clips, benchmark = dataset.splits["validation"], dataset.benchmark
    stacked, horizon = stack_clips(clips, representation), method.window[1]
    selection = select("all", clips, benchmark, horizon)
    name = method.criterion or metric_names(representation, benchmark)[0]
    if method.stochastic:
        selection = selection.thin(_VALIDATION_WINDOWS_WITH_SAMPLES)
        score = sample_scorer(method, representation, horizon, samples, complete=False)
    else:
        selection = selection.thin(_VALIDATION_WINDOWS)
        score = forecast_scorer(method, representation, horizon, [name], benchmark)

    def validate(weights: Weights) -> float:
        value = group_mean(score(weights, stacked, selection.windows)[name], selection).mean()
        return float(1 - value if name == "plausible" else value)

    return validate
