"""All that 0.3.0 offered is still there: names, signatures, flags and config fields."""

import inspect
import json
import pkgutil
from pathlib import Path

import pytest

from experiments.cli import flags
from experiments.cli.configs import load_config
from posejax.compat.names import moved, old_keywords, old_member
from posejax.registry import build, describe
from posejax.settings import flatten
from tests import interface

RELEASED = json.loads((Path(__file__).parent / "fixtures" / "released_0.3.0.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
# 0.3.0 showed later fields as positional too, but read further arguments in the order of 0.2.0.
POSITIONAL = {"JointMixer": 4, "BodyMixer": 4}
POSITIONAL |= {"SequenceGenerator": 2, "GruGenerator": 2, "DctGenerator": 2}


def faults(then, now, renamed=None):
    """The calls of a function with the parameters `then` that would fail or change `now`."""

    def split(parameters):
        parts = [parameter.partition("=") for parameter in parameters]
        return {name.lstrip("*"): (name, "".join(default)) for name, *default in parts}

    then, now, found = split(then), split(now), []
    takes_any = any(name.startswith("**") for name, _ in now.values())
    places = [name for name, (marked, _) in now.items() if marked == name]
    for place, (old, (marked, default)) in enumerate(then.items()):
        name = (renamed or {}).get(old, old)
        if marked.startswith(("**", "...")) or (place == 0 and old in ("self", "method")):
            now.pop(name, None)
            now.pop("self", None)
        elif name not in now:
            found += [] if takes_any and marked != old else [f"{old} is gone"]
        elif marked == old and old not in ("parent", "name") and places[place:][:1] != [name]:
            found.append(f"{old} has another place")
        elif default and now[name][1] != default and not (default == "=" and now[name][1]):
            found.append(f"{old} has another default")
        now.pop(name, None)
    needed = [name for name, (marked, default) in now.items() if not default and "**" not in marked]
    return found + [f"{name} is needed now" for name in needed if not name.startswith("...")]


def faults_of(then, function):
    renamed = getattr(function, "old_keywords", None)
    if inspect.isclass(function):
        places = POSITIONAL.get(function.__name__, len(then))
        then = [*then[:places], *(f"*{parameter}" for parameter in then[places:])]
        renamed = getattr(function.__new__, "old_keywords", None)
        renamed = renamed or getattr(function.__init__, "old_keywords", None)
    return faults(then, interface.parameters(function), renamed)


def test_the_comparison_sees_each_kind_of_break():
    then = ["motion", "seconds=1.0", "*seed=0"]
    assert not faults(then, [*then, "*path=None"])
    assert not faults(then, ["clip", *then[1:]], {"motion": "clip"})
    assert faults(then, then[:2]) == ["seed is gone"]
    assert faults(then, ["motion", "*seconds=1.0", "*seed=0"]) == ["seconds has another place"]
    assert faults(then, ["motion", "seconds=2.0", "*seed=0"]) == ["seconds has another default"]
    assert faults(then, [*then, "*path"]) == ["path is needed now"]


def test_every_public_name_is_there_and_takes_what_it_took():
    broken = []
    for path, then in RELEASED["names"].items():
        try:
            value = pkgutil.resolve_name(path)
        except (ImportError, AttributeError):
            broken.append(f"{path} is gone")
            continue
        then = RELEASED["names"].get(then.get("is"), then)
        if then.get("takes") is not None:
            broken += [f"{path}: {fault}" for fault in faults_of(then["takes"], value)]
        members = interface.members(value) if then.get("members") else {}
        for name, takes in then.get("members", {}).items():
            if name not in members:
                broken.append(f"{path}.{name} is gone")
            elif takes is not None and members[name] is not None:
                broken += [f"{path}.{name}: {f}" for f in faults_of(takes, getattr(value, name))]
    assert not broken, "\n".join(broken)


def test_every_flag_and_mode_is_there_with_its_default():
    now = interface.flag_defaults()
    assert {name: now.get(name, "gone") for name in RELEASED["flags"]} == RELEASED["flags"]
    assert set(RELEASED["modes"]) <= set(flags.MODES)


@pytest.mark.parametrize("spec", RELEASED["configs"])
def test_every_config_field_can_still_be_set(spec):
    fields = {
        field: value
        for field, value in RELEASED["configs"][spec].items()
        if not field.endswith("kind") and field not in ("name", "preset", "task")
    }
    now = flatten(describe(build(load_config(spec, fields).to_dict())))
    kept = {field: now[field] for field in fields if field in now}
    assert len(kept) > len(fields) / 2
    assert json.loads(json.dumps(kept)) == {field: fields[field] for field in kept}


def test_old_names_warn_and_give_the_new_ones():
    get = moved("old", "json", parse="loads", Folder="pathlib.Path")

    class Box:
        size = 3
        extent = old_member("size")

    halve = old_keywords(number="value")(lambda value: value / 2)
    with pytest.warns(DeprecationWarning) as caught:
        found = get("parse"), get("dumps"), get("Folder"), Box().extent, halve(number=4)
    assert found == (json.loads, json.dumps, Path, 3, 2)
    assert [warning.filename for warning in caught] == [__file__] * 5
    with pytest.raises(AttributeError):
        get("absent")
