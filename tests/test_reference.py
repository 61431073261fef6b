"""The public names, and the page that lists them."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
PACKAGES = ["geometry", "skeletons", "data", "models", "methods", "training", "evaluation"]


@pytest.mark.parametrize("name", PACKAGES)
def test_the_page_lists_every_public_name_and_its_examples_run(name):
    package = importlib.import_module(f"posejax.{name}")
    section = PAGE.split(f"\n## `posejax.{name}`\n")[1].split("\n## ")[0]
    first_cells = re.findall(r"^\| (.*?) \|", section, re.MULTILINE)
    assert set(re.findall(r"`(\w+)", " ".join(first_cells))) == set(package.__all__)
    for public in package.__all__:
        assert getattr(package, public).__doc__, public
        assert public in dir(package)
    assert not hasattr(package, "lazily")

    examples, names = re.findall(r"```python\n(.*?)```", section, re.DOTALL), {}
    assert examples
    for example in examples:
        exec(example, names)


def test_no_package_imports_jax_before_one_of_its_names_needs_it():
    imports = "; ".join(f"import posejax.{name}" for name in PACKAGES)
    check = "from posejax.geometry import Motion; import sys; assert 'jax' not in sys.modules"
    subprocess.run([sys.executable, "-c", f"{imports}; {check}"], check=True)
