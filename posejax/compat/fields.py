"""Renamed config fields and kinds. Flags, configs, constructors and migrations share the tables."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from posejax import registry
from posejax.compat.names import warn
from posejax.errors import require_choice
from posejax.settings import flatten

Node = dict[str, Any]  # The description of one registered object.

RENAMED_KINDS = {
    "mixer": "body_mixer",
    "perceptron_judge": "pose_mlp",
    "quality": "discriminator",
    "sequence_generator": "gru_generator",
}

_PRIOR = {"noise": "prior.dimensions", "noise_range": "prior.limit", "anchors": "prior.anchors"}
# By kind: each old field, and its dotted name today within the same object.
RENAMED_FIELDS = {
    "dct_generator": _PRIOR,
    "discriminator": {"judge": "network"},
    "gru_generator": _PRIOR,
    "hpgan": {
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
    },
    "optimiser": {"average": "ema_decay"},
}

_BODY = {"body_width": 256, "body_blocks": 2, "context": 24, "dropout": 0.1}
# By kind: the old fields that add or choose a part, with their defaults. `_RULES` convert them.
REMOVED_FIELDS: dict[str, Node] = {
    "body_mixer": {"members": 1},
    "cloning": {"mirror": 0.0, "reverse": 0.0, "tempo": 0.0, "bend": 0.0},
    "dct_generator": {"decoder": "dct", "residual": True},
    "discriminator": {"cues": False},
    "gru_generator": {"decoder": "gru", "decoder_width": 256, "coefficients": 8},
    "hpgan": {"best_of": 0, "final_weight": 0.0},
    "joint_mixer": {"members": 1, **_BODY},
}

# A config's code may reach through these, as in `config.method.adversarial.steps = 100`.
OLD_PARTS = ("adversarial", "critic", "critic_optimiser", "judge", "policy_optimiser")

_LOSSES = {name: {"kind": f"{name}_loss"} for name in ("adversarial", "pose_gradient", "bone")}
# The parts that fields moved into, as they are before any is set.
_NEW_PARTS: Node = {
    **_LOSSES,
    "augmentation": {"kind": "augmentation"},
    "best_of": {"kind": "best_of_many", "samples": 0},
    "losses": _LOSSES,
    "prior": {"kind": "noise_prior"},
    "selection": {"kind": "weight_selection"},
    "wgan": {"kind": "wgan_gp"},
}


def upgrade(settings: Any, skip: Collection[str], quiet: bool = False) -> Any:
    """A copy of some settings with today's names. An old field wins over its successor.

    Objects of the kinds in `skip` are a user's own, and only the parts inside them change.
    """
    if type(settings) in (list, tuple):
        return type(settings)(upgrade(item, skip, quiet) for item in settings)
    if not isinstance(settings, Mapping):
        return settings
    node = dict(settings)
    if isinstance(kind := node.get("kind"), str):
        # Merely reading one of `OLD_PARTS` from a config leaves it there, empty.
        for name in node.keys() & OLD_PARTS:
            if isinstance(node[name], Mapping) and not flatten(node[name]):
                del node[name]
        node = _lift_augmentation(node, quiet)
        if kind not in skip:
            if not quiet:
                _warn_of_old_names(node)
            node["kind"] = kind = RENAMED_KINDS.get(kind, kind)
            node = _RULES.get(kind, _rename)(node)
    return {name: upgrade(value, skip, quiet) for name, value in node.items()}


def settable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Every dotted name of any release that `settings` accept, with a value of its type."""

    def with_old_fields(node: Any) -> Any:
        if not isinstance(node, Mapping):
            return node
        old = {} if node.get("kind") in skip else _old_fields(node)
        return {name: with_old_fields(value) for name, value in {**old, **node}.items()}

    skip = registry.user_kinds()
    return flatten(with_old_fields(upgrade(settings, skip, quiet=True)))


def with_fields(settings: Mapping[str, Any], values: Mapping[str, Any]) -> Node:
    """Today's form of `settings`, with `values` set by dotted names of any release."""
    changed = upgrade(settings, registry.user_kinds())
    for field, value in values.items():
        changed = _put(changed, field.split("."), value)
    return upgrade(changed, registry.user_kinds())


def _old_fields(node: Mapping[str, Any]) -> Node:
    """The fields that an object had, and has no more."""
    kind = node.get("kind", "")
    if kind == "ensemble" and _is_mixer(node):
        return {**_BODY, **node["member"], "members": 1}
    if kind in ("supervised", "improvising") and _is_mixer(node.get("policy")):
        return {"adversarial": _idle_adversarial()}
    renamed = {old: _get(node, new) for old, new in RENAMED_FIELDS.get(kind, {}).items()}
    return renamed | REMOVED_FIELDS.get(kind, {})


def _warn_of_old_names(node: Node) -> None:
    kind = node["kind"]
    if kind in RENAMED_KINDS:
        warn(f"The kind {kind!r}", repr(RENAMED_KINDS[kind]))
    for name in sorted(node.keys() & _old_fields(node).keys() - {"kind"}):
        new = RENAMED_FIELDS.get(kind, {}).get(name, "the fields that --show lists")
        warn(f"The field {name} of {kind!r}", new)


# A rule may change the node that it is given, but not the nodes inside it.


def _rename(node: Node) -> Node:
    for old, new in RENAMED_FIELDS.get(node["kind"], {}).items():
        if old in node:
            value, before = node.pop(old), _get(node, new)
            node = _put(node, new.split("."), _merge(before, value), _NEW_PARTS)
    return node


def _lift_augmentation(node: Node, quiet: bool) -> Node:
    """`Cloning` held the augmentation, in `Supervised` and in users' subclasses of it."""
    if _get(node, "cloning.kind") != "cloning":
        return node
    node["cloning"] = cloning = dict(node["cloning"])
    for name in sorted(cloning.keys() & REMOVED_FIELDS["cloning"].keys()):
        if not quiet:
            warn(f"The field cloning.{name}", f"augmentation.{name}")
        if (value := cloning.pop(name)) or (value is not None and "augmentation" in node):
            node = _put(node, ["augmentation", name], value, _NEW_PARTS)
    return node


def _supervised(node: Node) -> Node:
    """The mixer's recipes were a `Wgail` whose adversarial stage had no steps."""
    if "adversarial" not in node:
        return node
    return node | {"kind": "wgail", "adversarial": _merge(_idle_adversarial(), node["adversarial"])}


def _mixer(node: Node) -> Node:
    """One class was all of `JointMixer`, `BodyMixer` and an `Ensemble` of either."""
    members = node.pop("members", 1)
    if node["kind"] == "body_mixer" or node.keys() & _BODY.keys():
        defaults = {"expansion": 2, "chain": False, "filters": 0, "tailored": False, **_BODY}
        node = defaults | node | {"kind": "body_mixer"}
        if node["context"] == 0:
            node = {name: node[name] for name in node if name not in _BODY}
            node["kind"] = "joint_mixer"
    return node if members == 1 else {"kind": "ensemble", "member": node, "size": members}


def _ensemble(node: Node) -> Node:
    old = {name: node[name] for name in node if name not in ("kind", "member", "size")}
    if not (old and _is_mixer(node)):
        return node
    return _mixer({**node["member"], "members": node["size"], **old})


def _generator(node: Node) -> Node:
    node = REMOVED_FIELDS[node["kind"]] | node
    require_choice("method.generator.decoder", node["decoder"], ("gru", "dct"))
    node["kind"] = kind = f"{node['decoder']}_generator"
    return _rename({name: node[name] for name in node if name not in REMOVED_FIELDS[kind]})


def _discriminator(node: Node) -> Node:
    cues = node.pop("cues", _get(node, "network.kind") == "speed_mlp")
    node = _rename(node)
    if cues or _get(node, "network.kind") == "speed_mlp":
        return _put(node, ["network", "kind"], "speed_mlp" if cues else "pose_mlp")
    return node


def _hpgan(node: Node) -> Node:
    was_set = node.keys() & REMOVED_FIELDS["hpgan"].keys()
    node = _rename(node)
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


def _is_mixer(node: Any) -> bool:
    return (_get(node, "member.kind") or _get(node, "kind")) in ("joint_mixer", "body_mixer")


def _idle_adversarial() -> Node:
    return registry.describe(registry.build({"kind": "adversarial", "steps": 0}))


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
