"""Config fields and kinds of earlier releases, and what each is today."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from posejax.errors import require_choice
from posejax.settings import flatten

Node = dict[str, Any]  # The description of one registered object.

MIXER_FIELDS = """history stride width blocks body_width body_blocks context accelerations
    input_coefficients output_coefficients dropout squash symmetric expansion chain filters
    tailored members"""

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
    old = {name: node[name] for name in MIXER_FIELDS.split() if name in node}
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
    registry = importlib.import_module("posejax.registry")  # It imports this module.
    return registry.describe(registry.build({"kind": "adversarial", "steps": 0}))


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
