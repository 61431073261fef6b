"""A recipe: a method with all else that makes a run. It is what config.json holds."""

import dataclasses
import functools
import importlib.metadata
import os
import typing
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, NamedTuple

from posejax import registry
from posejax.compat.names import moved
from posejax.data.bodies import as_bodies
from posejax.data.dataset import Dataset
from posejax.data.representation import Normalisation
from posejax.errors import PosejaxError, require_choice, require_range
from posejax.inference import saving
from posejax.inference.body_predictor import BodyPredictor
from posejax.inference.model import Model
from posejax.methods.base import Method, TrainingData
from posejax.methods.cvae_gail.environments.plane import SCENARIOS
from posejax.methods.cvae_gail.manifold import ManifoldTraining
from posejax.methods.cvae_gail.method import CvaeGail, Variant
from posejax.methods.cvae_gail.splits import PLANE_DEMONSTRATIONS
from posejax.methods.forecaster import Forecaster
from posejax.methods.humanoid.method import Humanoid
from posejax.methods.root_motion import RootMotionTraining
from posejax.paths import local_path
from posejax.runs import synthesis_setup
from posejax.runs.starting import going_on_from
from posejax.training.precision import Precision
from posejax.training.stage import Stage, Weights

__getattr__ = moved(__name__, TravelTraining="RootMotionTraining")

_MODELS_OF_TASK = {
    "forecasting": "belongs to one skeleton",
    "humanoid": "is a humanoid, for any skeleton",
    "synthesis": "is a synthesizer",
}


class Setup(NamedTuple):
    """A recipe, applied to one dataset.

    Attributes:
        method: with all that the recipe and the data decide filled in.
        data: what it learns from.
        build: makes the model of calibrated weights, or with none the untrained model.
    """

    method: Method
    data: TrainingData
    build: Callable[[Weights], Model]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """What `fit` trains. A subclass adds the `method`, and says how it is set up on a dataset.

    Attributes:
        name: of the config, for the report.
        preset: likewise.
        seed: fixes the initial weights and every batch.
        precision: of the networks' products in training.
        data: the arguments of `posejax_datasets.load`, with which the command line finds the data.
        eval: the arguments of `evaluate`, with which the command line scores the run.
        extra: any other fields of a user's config, which are recorded.
        changes: what `recipe` set on top of the preset, by dotted name. It is not stored.
    """

    task: ClassVar[str]
    any_skeletons: ClassVar[bool] = False  # Whether its clips may differ in skeleton and rate.
    start = ""  # A field of the subclasses that can go on from a stored model.

    name: str = ""
    preset: str = ""
    seed: int = 0
    precision: Precision = "float32"
    data: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    eval: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    extra: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    changes: Mapping[str, Any] = dataclasses.field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        require_choice("--config.precision", self.precision, typing.get_args(Precision))

    @property
    def title(self) -> str:
        return f"{self.name}:{self.preset}" if self.preset else self.name

    @property
    def needs_data(self) -> bool:
        return True

    @property
    def source(self) -> dict[str, Any]:
        """The arguments with which to load the data."""
        return dict(self.data)

    def resuming(self, stored: Mapping[str, Any]) -> "Recipe":
        """The recipe for a run that was started with the `stored` settings, if it was started."""
        return self

    def starting_from(self, start: str | os.PathLike[str]) -> "Recipe":
        """The recipe that goes on from the model stored in `start`."""
        if not isinstance(start, str | os.PathLike):
            raise PosejaxError(
                f"start cannot be a {type(start).__name__}. Give the folder of a finished run, or "
                "one that posejax.save wrote."
            )
        return dataclasses.replace(self, **{"start": os.fspath(start)})  # type: ignore[arg-type]

    def starting_model(self) -> Model | None:
        """The trained model to go on from, if there is one."""
        model = saving.load(self.start) if self.start else None
        if model and model.task != self.task:
            raise PosejaxError(
                f"The model in {self.start} {_MODELS_OF_TASK[model.task]}, and the one to be "
                f"trained {_MODELS_OF_TASK[self.task]}. Give --config.start a run of this config."
            )
        return model

    def convert(self, dataset: Dataset) -> Dataset:
        """The dataset on the joints that the model learns."""
        return dataset

    def setup(self, dataset: Any, start: Any) -> Setup:
        """For the results of `convert` and `starting_model`. With no data, `dataset` is None."""
        raise NotImplementedError

    def stages(self, setup: Setup, start: Model | None) -> list[Stage]:
        """All that is trained, for the results of `setup` and `starting_model`."""
        stages = setup.method.stages(setup.data)
        if start is None:
            return stages
        return going_on_from(start, setup.data.start, stages, vars(self)["method"], self.start)

    def settings(self) -> dict[str, Any]:
        """Nested dicts of plain values, from which `as_recipe` makes this recipe again."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        del fields["changes"]
        return registry.describe({"task": self.task, **fields.pop("extra"), **fields})


@dataclasses.dataclass(frozen=True)
class ForecastRecipe(Recipe):
    """Trains a `Predictor`.

    Attributes:
        method: the network, its losses and its stages.
        features: `angles`, `positions`, or `auto` for angles where the data and method allow.
        normalise: see `Representation.fit`.
        root_channels: whether the root's six frame-to-frame changes are features too.
        travel: the last stage, which learns root motion.
        start: a model to go on from, as `posejax.load` takes it. Its normalisation is kept.
    """

    task: ClassVar[str] = "forecasting"

    method: Forecaster
    features: Literal["auto", "angles", "positions"] = "auto"
    normalise: Normalisation = "global"
    root_channels: bool = False
    travel: RootMotionTraining = dataclasses.field(default_factory=RootMotionTraining, kw_only=True)
    start: str = dataclasses.field(default="", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("--config.features", self.features, ("auto", "angles", "positions"))
        require_choice("--config.normalise", self.normalise, typing.get_args(Normalisation))

    def resuming(self, stored: Mapping[str, Any]) -> Recipe:
        if stored and "travel" not in stored:
            # The run is older than the stage, and goes on without it.
            return dataclasses.replace(self, travel=RootMotionTraining())
        return self

    def setup(self, dataset: Dataset, start: Any) -> Setup:
        from posejax.runs import forecast_setup  # It loads the scoring, which only training needs.

        return Setup(*forecast_setup.setup(self, dataset, start))


@dataclasses.dataclass(frozen=True)
class HumanoidRecipe(Recipe):
    """Trains a `BodyPredictor`.

    Attributes:
        method: the network, its stages and its augmentation.
        start: a model to go on from, as `posejax.load` takes it. Its network replaces the method's.
    """

    task: ClassVar[str] = "humanoid"
    any_skeletons: ClassVar[bool] = True

    method: Humanoid
    start: str = ""

    @property
    def source(self) -> dict[str, Any]:
        """A folder may hold any mix of skeletons and rates, unless a dataset is named."""
        path = self.data.get("path")
        is_folder = bool(path and local_path(path, "The data path").is_dir())
        return {**self.data, "name": self.data.get("name") or "people" * is_folder}

    def convert(self, dataset: Dataset) -> Dataset:
        return as_bodies(dataset)

    def setup(self, dataset: Dataset, start: BodyPredictor | None) -> Setup:
        method = self.method
        if start:
            method = dataclasses.replace(method, network=start.method.network)
        data = TrainingData.without_features(
            clips=dataset.splits["train"],
            held_out=dataset.splits["validation"],
            start=start.weights if start else {},
        )
        return Setup(method, data, functools.partial(BodyPredictor, method))

    def stages(self, setup: Setup, start: Model | None) -> list[Stage]:
        return setup.method.stages(setup.data)  # They begin with `data.start` themselves.


def _plain_motion() -> dict[str, Any]:
    return {"vae": ManifoldTraining(), "noise_gain": 1.0, "iteration_gain": 1.0, "blended": 0.0}


@dataclasses.dataclass(frozen=True)
class SynthesisRecipe(Recipe):
    """Trains a `Synthesizer`.

    Attributes:
        method: the networks and losses of all variants.
        env: `circle`, `traffic`, `motion`, or `auto`: motion if there is data, else circle.
        variant: the full method, its ablation or a baseline.
        manifold: whether motion goes through a pose VAE.
        plane: `demonstrations`, how many there are of each mode in the plane.
        motion: the pose `vae`, and what changes in `method` for motion.
        start: a model to go on from, as `posejax.load` takes it. Its normalisation is kept.
    """

    task: ClassVar[str] = "synthesis"

    method: CvaeGail
    env: str = "auto"
    variant: Variant = "full"
    manifold: bool = True
    plane: Mapping[str, int] = dataclasses.field(
        default_factory=lambda: {"demonstrations": PLANE_DEMONSTRATIONS}
    )
    motion: Mapping[str, Any] = dataclasses.field(default_factory=_plain_motion)
    start: str = dataclasses.field(default="", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("--config.env", self.env, ("auto", *SCENARIOS, "motion"))
        require_choice("--config.variant", self.variant, typing.get_args(Variant))
        require_range("plane.demonstrations", self.plane["demonstrations"], 1, 100_000)
        for field, most in (("blended", 1), ("noise_gain", 1000), ("iteration_gain", 1000)):
            require_range(f"motion.{field}", self.motion[field], 0, most)

    @property
    def needs_data(self) -> bool:
        has_data = bool(self.data.get("path") or self.data.get("name"))
        return self.env == "motion" or (self.env == "auto" and has_data)

    def setup(self, dataset: Dataset | None, start: Any) -> Setup:
        return Setup(*synthesis_setup.setup(self, dataset, start))


_RECIPE_OF_METHOD: Mapping[type, Any] = {
    Forecaster: ForecastRecipe,
    Humanoid: HumanoidRecipe,
    CvaeGail: SynthesisRecipe,
}


def recipe(name: str, changes: Mapping[str, Any] | None = None) -> Recipe:
    """A packaged recipe such as `"mixer:quick"`, or that of a config file.

    `changes` sets fields by their dotted names, as in `{"method.cloning.steps": 500}`.
    """
    return from_preset(name, changes or {})


def from_preset(name: str, changes: Mapping[str, Any], method: Any = None) -> Recipe:
    """As `recipe`. The settings of a `method` replace the preset's, before the `changes`."""
    # The configs lie outside the library, which finds them through an entry point.
    for entry in importlib.metadata.entry_points(group="posejax.recipes", name="packaged"):
        found = as_recipe(entry.load()(name, changes, method))
        return dataclasses.replace(found, changes=dict(changes))
    raise PosejaxError(
        f"The recipe {name!r} cannot be looked up, as posejax is not installed. Run "
        "`pip install -e .` in its folder, or pass a config or a method."
    )


def as_recipe(source: Any) -> Recipe:
    """From a recipe, its name, a config or its settings, or a bare method."""
    if isinstance(source, Recipe):
        return source
    if isinstance(source, str):
        return recipe(source)
    for method, front in _RECIPE_OF_METHOD.items():
        if isinstance(source, method):
            return front(source, name=type(source).__name__)
    settings = source.to_dict() if hasattr(source, "to_dict") else source
    if not isinstance(settings, Mapping) or not {"task", "method"} <= settings.keys():
        raise PosejaxError(
            f"A {type(source).__name__} cannot be trained. Give a recipe's name such as "
            '"mixer:quick", a config, or a method such as Supervised(network).'
        )
    kinds = {kind.task: kind for kind in _RECIPE_OF_METHOD.values()}
    require_choice("--config.task", settings["task"], kinds)
    fields = registry.build(settings, "--config")
    kind = kinds[fields.pop("task")]
    names = {field.name for field in dataclasses.fields(kind)} - {"changes"}
    known = {name: fields.pop(name) for name in names if name in fields}
    return kind(**known | {"extra": fields})
