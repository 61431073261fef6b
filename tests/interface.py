"""Describes the public interface as plain data, so that a release's can be stored and compared.

In the checkout of a release: `python -m tests.interface > tests/fixtures/released_VERSION.json`.
"""

import ast
import dataclasses
import inspect
import json
import pkgutil
from pathlib import Path

from experiments.cli import flags
from experiments.cli.configs import load_config, packaged_configs
from posejax import PosejaxError
from posejax.settings import flatten

PACKAGES = {"posejax": "posejax", "datasets": "posejax_datasets", "experiments": "experiments"}
PRESETS = "smoke quick cpu paper finetune adversarial_only cpu_adversarial cpu_best_of"
# Named by the manual, and in no `__all__`.
DOCUMENTED = """
experiments.benchmarks.growth experiments.benchmarks.live experiments.benchmarks.unseen
experiments.cli.base.forecasting experiments.cli.base.with_preset experiments.main.main
experiments.cli.configs.load_config experiments.mixer.get_config
posejax.evaluation.synthesis posejax.models.latent posejax.models.pose_vae
posejax.models.mixer.JointMixer posejax.registry.build posejax.registry.describe
posejax.registry.register posejax.runs.recipes posejax_datasets.catalogue
"""


def public_paths(root=Path()):
    paths = set(DOCUMENTED.split())
    for folder, package in PACKAGES.items():
        for file in (root / folder).rglob("*.py"):
            parts = file.relative_to(root / folder).with_suffix("").parts
            module = ".".join([package, *parts]).removesuffix(".__init__")
            for node in ast.parse(file.read_text()).body:
                if isinstance(node, ast.Assign) and getattr(node.targets[0], "id", "") == "__all__":
                    paths |= {f"{module}.{name}" for name in ast.literal_eval(node.value)}
    return sorted(paths)


def parameters(function):
    """Each as `name`, `*name` if it is keyword-only, and `=` with any default that is plain."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    described = []
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        plain = default is None or isinstance(default, bool | int | float | str)
        suffix = "" if default is parameter.empty else f"={default!r}" if plain else "="
        described.append(marks.get(parameter.kind.name, "") + name + suffix)
    return described


def members(cls):
    """The public attributes that our own code gives a class: a method's parameters, else None."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith(tuple(PACKAGES.values()))]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    found = {}
    for name in sorted(names - {"parent", "name", "scope"}):
        if not name.startswith("_") or name == "__call__":
            member = inspect.getattr_static(cls, name, None)
            is_method = inspect.isfunction(member) or isinstance(member, staticmethod | classmethod)
            is_field = dataclasses.is_dataclass(cls) and name in cls.__dataclass_fields__
            found[name] = parameters(getattr(cls, name)) if is_method and not is_field else None
    return found


def describe(value):
    if inspect.isclass(value) and value.__module__.startswith(tuple(PACKAGES.values())):
        takes = None if issubclass(value, Exception) else parameters(value)
        return {"takes": takes, "members": members(value)}
    return {"takes": parameters(value)} if inspect.isroutine(inspect.unwrap(value)) else {}


def flag_defaults():
    values = flags._define_flags()
    return {name: values[name].default_as_str for name in sorted(values)}


def config_fields():
    """The fields and values of every packaged config, by `name:preset`."""
    found = {}
    for name in packaged_configs():
        for preset in PRESETS.split():
            try:
                config = load_config(f"{name}:{preset}", {})
            except PosejaxError:
                continue
            found[f"{name}:{preset}"] = flatten(config.to_dict())
    return found


def _release():
    names, first = {}, {}
    for path in sorted(public_paths(), key=lambda path: path.count(".")):
        value = pkgutil.resolve_name(path)
        description = describe(value)
        same = first.setdefault(id(value), path) if description else path
        names[path] = description if same == path else {"is": same}
    modes = sorted(flags.MODES)
    return {"names": names, "flags": flag_defaults(), "modes": modes, "configs": config_fields()}


if __name__ == "__main__":
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(item)}" for key, item in content.items())
        + "\n}"
        if isinstance(content, dict)
        else f'"{section}": {json.dumps(content)}'
        for section, content in _release().items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")
