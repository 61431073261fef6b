"""The arguments that constructors took in 0.2.0, converted as config fields are."""

import abc
import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

from posejax import registry
from posejax.compat.fields import REMOVED_FIELDS, upgrade
from posejax.compat.names import Function, warn

_AUGMENTATION = REMOVED_FIELDS["cloning"]
_MIXER = """history stride width blocks body_width body_blocks context accelerations
    input_coefficients output_coefficients dropout squash symmetric expansion chain filters
    tailored members"""
_GENERATOR = """width depth noise noise_range anchors horizon residual velocity_gain decoder
    decoder_width coefficients"""
# By kind, in their order.
_ARGUMENTS = {
    "body_mixer": _MIXER,
    "cloning": """steps batch optimiser distance velocity_weight early_bias closed_loop mirror
        reverse validations tempo bend parts""",
    "dct_generator": _GENERATOR,
    "discriminator": "judge cues corruptions",
    "gru_generator": _GENERATOR,
    "hpgan": """history generator critic discriminator steps batch optimiser critic_optimiser
        critic_steps penalty_weight l2_weight adversarial_weight pose_gradient_weight
        pose_gradient_floor bone_weight best_of final_weight rigid mirror select select_after
        validations""",
    "joint_mixer": _MIXER,
    "optimiser": "learning_rate schedule final_rate warmup weight_decay clip average b1 b2 epsilon",
}


class AcceptsOldArguments(abc.ABCMeta):
    """The metaclass of a class that also takes the arguments listed above, with a warning.

    An `__init__` could not do this, because some of them select another class: a mixer with
    `members=4` is an `Ensemble`. Every other call goes straight to the class.
    """

    @property
    def __signature__(cls) -> inspect.Signature:
        """That of `__init__`, where `help` would otherwise show `__call__`'s."""
        return inspect.signature(functools.partial(cls.__init__, None))  # type: ignore[misc]

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        kind = registry.builtin_kind(cls)
        order, fields = _ARGUMENTS.get(kind, "").split(), dataclasses.fields(cls)  # type: ignore[arg-type]
        places = sum(not field.kw_only and field.name not in ("parent", "name") for field in fields)
        removed = set(order) - {field.name for field in fields}
        if not (places < len(args) <= len(order) or removed & kwargs.keys()):
            return super().__call__(*args, **kwargs)
        arguments = dict(**dict(zip(order, args, strict=False)), **kwargs)
        warn(f"Calling {cls.__name__} with the arguments of 0.2.0", "today's fields, by name")
        return (
            _with_augmentation(cls)(**arguments) if kind == "cloning" else _build(kind, arguments)
        )


def _build(kind: str, arguments: dict[str, Any]) -> Any:
    def describe(value: Any) -> Any:
        try:
            return registry.describe(value)
        except TypeError:  # A user's own part, which was never registered.
            return value

    linen = {name: arguments.pop(name) for name in ("parent", "name") if name in arguments}
    fields = {name: describe(value) for name, value in arguments.items()}
    description = upgrade({"kind": kind, **fields}, registry.user_kinds(), quiet=True)
    built = registry.build(description, kind)
    return built.copy(**linen) if linen.get("name") else built


@functools.cache
def _with_augmentation(cloning: Any) -> Any:
    """A subclass of `Cloning` that holds the augmentation's fields for `take_augmentation`."""
    fields: Any = [(name, float | None, None) for name in _AUGMENTATION]
    subclass = dataclasses.make_dataclass(
        "Cloning", fields, bases=(cloning,), namespace={"_plain": cloning}, frozen=True
    )
    for cls in (subclass, cloning):  # Both are described as one kind, which builds the last.
        registry.register("cloning")(cls)
    return subclass


def take_augmentation(method: Any) -> None:
    """For `__post_init__`: moves what `Cloning(mirror=...)` was given to `method.augmentation`."""
    if plain := getattr(method.cloning, "_plain", None):
        fields = dict(vars(method.cloning))
        given = {name: value for name in _AUGMENTATION if (value := fields.pop(name)) is not None}
        augmentation = dataclasses.replace(method.augmentation, **given)
        vars(method).update(cloning=plain(**fields), augmentation=augmentation)


def old_augmentation_arguments(augmentation: type) -> Callable[[Function], Function]:
    """Lets `sampler(history, horizon, augmentation)` take that object's fields in its place."""

    def decorate(sampler: Any) -> Any:
        @functools.wraps(sampler)
        def call(self: Any, history: int, horizon: int, *args: Any, **kwargs: Any) -> Any:
            if kwargs.keys() - {"augmentation"} or (args and isinstance(args[0], int | float)):
                warn("Giving `sampler` the fields of an augmentation", "an `Augmentation`")
                args, kwargs = (augmentation(*args, **kwargs),), {}
            return sampler(self, history, horizon, *args, **kwargs)

        return call

    return decorate
