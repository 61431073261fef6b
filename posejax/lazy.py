"""Public names that are imported on first use, so that reading a file does not wait for JAX."""

import ast
import functools
import importlib
import inspect
import sys
from collections.abc import Callable
from typing import Any

from posejax.compat.names import moved


def exports(package: str, **renamed: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` for a package that imports its names under `TYPE_CHECKING`.

    Those imports, which type checkers and editors read, are the one record of where a name lives.
    `renamed` are its old names, each with the new one or its dotted path.
    """
    module, old_name = sys.modules[package], moved(package, **renamed)

    @functools.cache
    def homes() -> dict[str, str]:
        nodes = ast.walk(ast.parse(inspect.getsource(module)))
        imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
        return {alias.name: str(node.module) for node in imports for alias in node.names}

    def get(name: str) -> Any:
        if name not in module.__all__:
            return old_name(name)
        return getattr(importlib.import_module(homes()[name]), name)

    return get, lambda: sorted({*module.__all__, *vars(module)})
