"""Stored files of earlier formats, converted as they are loaded. The files stay as they are."""

from collections.abc import Callable
from typing import Any

from posejax.compat.fields import upgrade

Document = dict[str, Any]

# In a file of format 1, these can only be a user's own.
_KINDS_SINCE_2 = """body_mixer dct_generator discriminator ensemble gru_generator improvising
    joint_mixer"""


def _split_into_parts(document: Document) -> Document:
    """0.3.0 split the mixer, the generator, `HpGan` and `Cloning` into smaller classes."""
    return upgrade(document, _KINDS_SINCE_2.split(), quiet=True)


def _only_additions(document: Document) -> Document:
    """For a format whose new fields all have defaults."""
    return document


# By file, and by the format version that each produces: a pure function of the version before.
# To change a format, raise the version that its writer stores, and add a function here.
MIGRATIONS: dict[str, dict[int, Callable[[Document], Document]]] = {
    "config.json": {2: _split_into_parts},
    "model.json": {2: _split_into_parts, 3: _only_additions},
}


def migrate(name: str, document: Document) -> Document:
    """The content of the file `name` in today's format."""
    for version, migration in sorted(MIGRATIONS.get(name, {}).items()):
        if int(document["format_version"]) < version:
            document = migration(document) | {"format_version": version}
    return document
