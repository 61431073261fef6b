"""The names of earlier releases, and what each is today. No other module knows them.

`upgrade` rewrites settings, whether they were stored, set by a flag or passed to a constructor.
`install` makes old import paths work. This module imports no JAX until such a name needs it.
"""

import dataclasses
import functools
import importlib
import importlib.machinery
import sys
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any

from posejax.errors import require_choice
from posejax.settings import flatten

Node = dict[str, Any]  # The description of one registered object.

_MODULES = {
    "experiments.base": "experiments.cli.base",
    "experiments.configs": "experiments.cli.configs",
    "experiments.data": "posejax_datasets.loading",
    "posejax.data.bending": "posejax.data.augmentation",
    "posejax.data.conforming": "posejax.inference.conforming",
    "posejax.data.synthetic_actions": "posejax.data.synthetic.actions",
    "posejax.data.synthetic_body": "posejax.data.synthetic.body",
    "posejax.methods.hpgan.quality": "posejax.methods.hpgan.discriminator",
    "posejax.predictor": "posejax.inference.predictor",
    "posejax.saving": "posejax.inference.saving",
    "posejax.synthesizer": "posejax.inference.synthesizer",
}

# By the module that had them. A name with no dots is in that same module.
_CLASSES = {
    "posejax.methods.cvae_gail.adversarial": {"Adversarial": "AdversarialImitation"},
    "posejax.methods.cvae_gail.cloning": {
        "Cloning": "CvaeObjective",
        "Examples": "CloningExamples",
    },
    "posejax.methods.hpgan.discriminator": {"Quality": "Discriminator"},
    "posejax.methods.hpgan.method": {"Players": "HpGanState"},
    "posejax.models.generator": {
        "Generator": "GruGenerator",
        "Judge": "posejax.models.window_mlp.PoseMlp",
    },
    "posejax.models.mixer": {"Mixer": "posejax.models.body_mixer.BodyMixer"},
    "posejax_datasets.options": {"Options": "ReadingOptions"},
}

# The constructors that changed: their arguments in the order of 0.2.0.
_MIXER_ARGUMENTS = """history stride width blocks body_width body_blocks context accelerations
    input_coefficients output_coefficients dropout squash symmetric expansion chain filters
    tailored members"""
_GENERATOR_ARGUMENTS = """width depth noise noise_range anchors horizon residual velocity_gain
    decoder decoder_width coefficients"""
_ARGUMENTS = {
    "posejax.methods.cloning.Cloning": """steps batch optimiser distance velocity_weight early_bias
        closed_loop mirror reverse validations tempo bend parts""",
    "posejax.methods.hpgan.discriminator.Discriminator": "judge cues corruptions",
    "posejax.methods.hpgan.method.HpGan": """history generator critic discriminator steps batch
        optimiser critic_optimiser critic_steps penalty_weight l2_weight adversarial_weight
        pose_gradient_weight pose_gradient_floor bone_weight best_of final_weight rigid mirror
        select select_after validations""",
    "posejax.models.body_mixer.BodyMixer": _MIXER_ARGUMENTS,
    "posejax.models.generator.DctGenerator": _GENERATOR_ARGUMENTS,
    "posejax.models.generator.GruGenerator": _GENERATOR_ARGUMENTS,
    "posejax.models.mixer.JointMixer": _MIXER_ARGUMENTS,
    "posejax.training.optimiser.Optimiser": """learning_rate schedule final_rate warmup weight_decay
        clip average b1 b2 epsilon""",
}

# Fields that moved within their object: old name to today's dotted one.
_HPGAN = {
    "critic_optimiser": "wgan.optimiser",
    "critic_steps": "wgan.steps",
    "penalty_weight": "wgan.penalty_weight",
    "l2_weight": "wgan.l2_weight",
    "adversarial_weight": "losses.adversarial.weight",
    "pose_gradient_weight": "losses.pose_gradient.weight",
    "pose_gradient_floor": "losses.pose_gradient.floor",
    "bone_weight": "losses.bone.weight",
    "best_of": "losses.best_of.samples",
    "final_weight": "losses.best_of.final_weight",
    "mirror": "augmentation.mirror",
    "select": "selection.metric",
    "select_after": "selection.after",
    "validations": "selection.validations",
}
_GENERATOR = {"noise": "prior.dimensions", "noise_range": "prior.limit", "anchors": "prior.anchors"}
_MOVED = {
    "dct_generator": _GENERATOR,
    "discriminator": {"judge": "network"},
    "gru_generator": _GENERATOR,
    "hpgan": _HPGAN,
    "optimiser": {"average": "ema_decay"},
}

# The parts that those fields moved into, as they are before any field is set.
_PAPER_LOSSES = {
    "adversarial": {"kind": "adversarial_loss"},
    "pose_gradient": {"kind": "pose_gradient_loss"},
    "bone": {"kind": "bone_loss"},
}
_PARTS: Node = {
    **_PAPER_LOSSES,
    "augmentation": {"kind": "augmentation"},
    "best_of": {"kind": "best_of_many", "samples": 0},
    "losses": _PAPER_LOSSES,
    "prior": {"kind": "noise_prior"},
    "selection": {"kind": "weight_selection"},
    "wgan": {"kind": "wgan_gp"},
}

_KINDS = {
    "mixer": "body_mixer",
    "perceptron_judge": "pose_mlp",
    "quality": "discriminator",
    "sequence_generator": "gru_generator",
}
_MIXERS = ("joint_mixer", "body_mixer")

# Fields that only some forms of an object have now, with their defaults.
_AUGMENTATION = {"mirror": 0.0, "reverse": 0.0, "tempo": 0.0, "bend": 0.0}
_BODY = {"body_width": 256, "body_blocks": 2, "context": 24, "dropout": 0.1}
_PLAIN_MIXER = {"expansion": 2, "chain": False, "filters": 0, "tailored": False}
_DECODERS: Node = {"gru": {"residual": False}, "dct": {"decoder_width": 256, "coefficients": 8}}

# A config's code may reach through these, as in `config.method.adversarial.steps = 100`.
MOVED_PARTS = ("adversarial", "critic", "critic_optimiser", "judge", "policy_optimiser")


def upgrade(description: Any) -> Any:
    """A copy of some settings with today's names. An old field wins over its successor."""
    if type(description) in (list, tuple):
        return type(description)(upgrade(item) for item in description)
    if not isinstance(description, Mapping):
        return description
    node = {
        name: value
        for name, value in description.items()
        if not (name in MOVED_PARTS and "kind" in description and _is_empty(value))
    }
    if isinstance(kind := node.get("kind"), str):
        node["kind"] = kind = _KINDS.get(kind, kind)
        node = _RULES.get(kind, _move)(_lift_augmentation(node))
    return {name: upgrade(value) for name, value in node.items()}


def old_fields(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The old dotted names that today's `settings` accept, each with a value of its type."""
    fields = flatten(_old_view(settings))
    for name, value in settings.items():
        if isinstance(value, Mapping):
            fields |= {f"{name}.{field}": item for field, item in old_fields(value).items()}
    return fields


def with_fields(settings: Mapping[str, Any], values: Mapping[str, Any]) -> Node:
    """Today's form of `settings`, with `values` set by dotted names of any release."""
    changed = upgrade(settings)
    for field, value in values.items():
        changed = _put(changed, field.split("."), value)
    return upgrade(changed)


def install() -> None:
    """Makes the old import paths work."""
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


# Settings. A rule may change the node that it is given, but not the nodes inside it.


def _move(node: Node) -> Node:
    for old, new in _MOVED.get(node["kind"], {}).items():
        if old in node:
            value, before = node.pop(old), _get(node, new)
            node = _put(node, new.split("."), _merge(before, value), _PARTS)
    return node


def _lift_augmentation(node: Node) -> Node:
    """`Cloning` held the augmentation, in `Supervised` and all its subclasses."""
    cloning = node.get("cloning")
    if not (isinstance(cloning, Mapping) and cloning.get("kind") == "cloning"):
        return node
    node["cloning"] = {name: value for name, value in cloning.items() if name not in _AUGMENTATION}
    for name in _AUGMENTATION:
        if (value := cloning.get(name)) or (value is not None and "augmentation" in node):
            node = _put(node, ["augmentation", name], value, _PARTS)
    return node


def _supervised(node: Node) -> Node:
    """The mixer's recipes were a `Wgail` whose adversarial stage had no steps."""
    if "adversarial" not in node:
        return node
    adversarial = _merge(_idle_adversarial(), node["adversarial"])
    return node | {"kind": "wgail", "adversarial": adversarial}


def _mixer(node: Node) -> Node:
    members = node.pop("members", 1)
    if node["kind"] == "body_mixer" or node.keys() & _BODY.keys():
        node = _PLAIN_MIXER | _BODY | node | {"kind": "body_mixer"}
        if node["context"] == 0:
            node = {name: node[name] for name in node if name not in _BODY}
            node["kind"] = "joint_mixer"
    return node if members == 1 else {"kind": "ensemble", "member": node, "size": members}


def _ensemble(node: Node) -> Node:
    old = {name: node[name] for name in _MIXER_ARGUMENTS.split() if name in node}
    if not (old and _is_mixer(node)):
        return node
    return _mixer({**node["member"], "members": node["size"], **old})


def _generator(node: Node) -> Node:
    if node["kind"] == "dct_generator":
        node.setdefault("residual", True)
    decoder = node.pop("decoder", node["kind"].removesuffix("_generator"))
    require_choice("method.generator.decoder", decoder, _DECODERS)
    for name in _DECODERS["gru" if decoder == "dct" else "dct"]:
        node.pop(name, None)
    return _move(node | {"kind": f"{decoder}_generator"})


def _discriminator(node: Node) -> Node:
    cues = node.pop("cues", _get(node, "network.kind") == "speed_mlp")
    node = _move(node)
    if cues or _get(node, "network.kind") == "speed_mlp":
        return _put(node, ["network", "kind"], "speed_mlp" if cues else "pose_mlp")
    return node


def _hpgan(node: Node) -> Node:
    was_set = node.keys() & {"best_of", "final_weight"}
    node = _move(node)
    if was_set and _get(node, "losses.best_of.samples") == 0:
        node["losses"] = {name: term for name, term in node["losses"].items() if name != "best_of"}
    return node


_RULES: dict[str, Callable[[Node], Node]] = {
    "body_mixer": _mixer,
    "dct_generator": _generator,
    "discriminator": _discriminator,
    "ensemble": _ensemble,
    "gru_generator": _generator,
    "hpgan": _hpgan,
    "improvising": _supervised,
    "joint_mixer": _mixer,
    "supervised": _supervised,
}


def _old_view(node: Mapping[str, Any]) -> Node:
    """The fields that `node` had, and has no more."""
    kind = node.get("kind", "")
    moved = {old: _get(node, new) for old, new in _MOVED.get(kind, {}).items()}
    if kind == "cloning":
        return _AUGMENTATION
    if kind in ("supervised", "improvising") and _is_mixer(node["policy"]):
        adversarial = _idle_adversarial()
        return {"adversarial": adversarial | old_fields(adversarial)}
    if _is_mixer(node):
        return {**_BODY, **node.get("member", {}), "members": 1}
    if kind in ("gru_generator", "dct_generator"):
        return {**moved, **_DECODERS["gru"], **_DECODERS["dct"], "decoder": "gru"}
    if kind == "discriminator":
        return {**moved, "cues": False}
    if kind == "hpgan":
        return {**moved, **old_fields(moved), "best_of": 0, "final_weight": 0.0}
    return moved


def _is_mixer(node: Any) -> bool:
    return _get(node, "kind") in _MIXERS or _get(node, "member.kind") in _MIXERS


def _idle_adversarial() -> Node:
    return _registry().describe(_find("posejax.methods.wgail.Adversarial")(steps=0))


def _is_empty(value: Any) -> bool:
    return isinstance(value, Mapping) and all(map(_is_empty, value.values()))


def _get(node: Any, field: str) -> Any:
    for name in field.split("."):
        node = node.get(name) if isinstance(node, Mapping) else None
    return node


def _put(node: Any, path: Sequence[str], value: Any, blanks: Node | None = None) -> Node:
    """A copy of `node` with `value` at `path`. A part that it lacks starts from `blanks`."""
    name, *rest = path
    if rest:
        value = _put(node.get(name, (blanks or {}).get(name, {})), rest, value, blanks)
    return {**node, name: value}


def _merge(before: Any, changes: Any) -> Any:
    """`changes`, unless they are only some fields of the part `before`."""
    if not (isinstance(before, Mapping) and isinstance(changes, Mapping)) or "kind" in changes:
        return changes
    return {**before, **{name: _merge(before.get(name), item) for name, item in changes.items()}}


# Imports and constructors.


class _Finder:
    """Finds the modules that moved, and gives old names to the others once they have run."""

    @classmethod
    def find_spec(cls, name: str, path: Any, target: Any = None) -> Any:
        if name in _MODULES:
            return importlib.machinery.ModuleSpec(name, cls)  # type: ignore[arg-type]
        changed = [f"{module}." for module in (*_CLASSES, *_PATCHES)] + list(_ARGUMENTS)
        if all(known.rpartition(".")[0] != name for known in changed):
            return None
        spec: Any = importlib.machinery.PathFinder.find_spec(name, path)
        run = spec.loader.exec_module

        def run_and_add(module: ModuleType) -> None:
            run(module)
            _add_old_names(module)

        spec.loader.exec_module = run_and_add
        return spec

    @staticmethod
    def create_module(spec: Any) -> None:
        return None

    @staticmethod
    def exec_module(module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_MODULES[module.__name__])


def _add_old_names(module: Any) -> None:
    def old_class(name: str) -> Any:
        if (new := _CLASSES.get(module.__name__, {}).get(name)) is None:
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return _find(new) if "." in new else getattr(module, new)

    module.__getattr__ = old_class
    convert = _PATCHES.get(module.__name__, lambda _: None)(module) or _rebuild
    for path, arguments in _ARGUMENTS.items():
        home, _, name = path.rpartition(".")
        if home == module.__name__:
            _accept_old_arguments(getattr(module, name), arguments.split(), convert)


def _accept_old_arguments(cls: Any, order: list[str], convert: Callable[..., Any]) -> None:
    """Has a call of `cls` with old arguments return `convert(cls, arguments by name)`."""
    initialise, fields = cls.__init__, [field.name for field in dataclasses.fields(cls)]
    gone = set(order) - set(fields)
    # One that was only renamed keeps its place.
    renamed = {"average": "ema_decay", "judge": "network"}
    places = zip((renamed.get(name, name) for name in order), fields, strict=False)
    shared = next((n for n, (old, new) in enumerate(places) if old != new), len(fields))

    @functools.wraps(initialise)
    def new(called: Any, *args: Any, **kwargs: Any) -> Any:
        if called is cls and (shared < len(args) <= len(order) or gone & kwargs.keys()):
            return convert(cls, dict(zip(order, args, strict=False)) | kwargs)
        return object.__new__(called)

    cls.__new__ = staticmethod(new)
    _initialise_once(cls)


def _initialise_once(cls: Any) -> None:
    """Python initialises what `__new__` returns, though a converted object is whole already."""
    initialise = cls.__init__
    cls.__init__ = functools.wraps(initialise)(
        lambda self, *args, **kwargs: None if vars(self) else initialise(self, *args, **kwargs)
    )


def _rebuild(cls: type, arguments: Node) -> Any:
    registry = _registry()

    def describe(value: Any) -> Any:
        try:
            return registry.describe(value)
        except TypeError:  # A user's own part, which was never registered.
            return value

    linen = {name: arguments.pop(name) for name in ("parent", "name") if name in arguments}
    fields = {name: describe(value) for name, value in arguments.items()}
    built = registry.build({"kind": registry.describe(cls())["kind"], **fields}, cls.__name__)
    return built.copy(**linen) if linen.get("name") else built


def _patch_cloning(module: Any) -> Callable[..., Any]:
    """An old `Cloning` carries its augmentation until a `Supervised` takes it over."""
    plain, supervised = module.Cloning, module.Supervised
    extra: Any = [(name, float | None, None) for name in _AUGMENTATION]
    carrier = dataclasses.make_dataclass("Cloning", extra, bases=(plain,), frozen=True)
    _initialise_once(carrier)
    for cls in (carrier, plain):  # Both are described as one kind, and the last is built from it.
        _registry().register("cloning")(cls)

    def take_over(method: Any) -> None:
        if isinstance(method.cloning, carrier):
            fields = dict(vars(method.cloning))
            given = {name: v for name in _AUGMENTATION if (v := fields.pop(name)) is not None}
            augmentation = dataclasses.replace(method.augmentation, **given)
            vars(method).update(cloning=plain(**fields), augmentation=augmentation)

    initialise = supervised.__init__

    @functools.wraps(initialise)
    def initialise_and_take_over(method: Any, *args: Any, **kwargs: Any) -> None:
        initialise(method, *args, **kwargs)
        take_over(method)

    supervised.__init__ = initialise_and_take_over
    supervised.__post_init__ = take_over  # For its subclasses, whose constructors are their own.
    return lambda _, arguments: carrier(**arguments)


def _patch_forecaster(module: Any) -> None:
    current = module.TrainingData.sampler

    @functools.wraps(current)
    def sampler(problem: Any, history: int, horizon: int, *args: Any, **kwargs: Any) -> Any:
        if "augmentation" in kwargs or any(isinstance(arg, module.Augmentation) for arg in args):
            return current(problem, history, horizon, *args, **kwargs)
        return current(problem, history, horizon, module.Augmentation(*args, **kwargs))

    module.TrainingData.sampler = sampler


def _patch_generator(module: Any) -> None:
    module.SequenceGenerator.draw = lambda self, *args: self.prior.draw(*args)


def _patch_hpgan(module: Any) -> None:
    def critic_loss(method: Any, params: Any, real: Any, fake: Any, epsilon: Any) -> Any:
        return method.wgan.loss(params, method._score(None), real, fake, epsilon)

    module.HpGan.critic_loss = critic_loss


def _patch_optimiser(module: Any) -> None:
    module.Learner.best_guess = module.Learner.ema_params
    module.Learner.average = module.Learner.ema
    module.Optimiser.average = property(lambda self: self.ema_decay)


_PATCHES: dict[str, Callable[[Any], Any]] = {
    "posejax.methods.cloning": _patch_cloning,
    "posejax.methods.base": _patch_forecaster,
    "posejax.methods.hpgan.method": _patch_hpgan,
    "posejax.models.generator": _patch_generator,
    "posejax.training.optimiser": _patch_optimiser,
}


def _find(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def _registry() -> Any:
    return importlib.import_module("posejax.registry")  # It imports this module.
