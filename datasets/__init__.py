"""Motion datasets, prepared through TFDS: `posejax_datasets.load("h3.6m.zip")`."""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path

__all__ = ["load"]


def _import_installed_package() -> None:
    """Puts the installed package of this folder's name, Hugging Face's, in this one's place."""
    checkout = Path(__file__).resolve().parents[1]
    elsewhere = [entry for entry in sys.path if Path(entry).resolve() != checkout]
    spec = importlib.machinery.PathFinder.find_spec(__name__, elsewhere)
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError(
            f"No module named {__name__!r}. Import posejax's as posejax_datasets.", name=__name__
        )
    sys.modules[__name__] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)


# From the root of a checkout, `import datasets` finds this folder first.
if __name__ == "datasets":
    _import_installed_package()
else:
    from posejax_datasets.loading import load_dataset as load
