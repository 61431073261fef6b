"""The error that users see without a traceback."""

import difflib
from collections.abc import Iterable


class PosejaxError(ValueError):
    """Something the user can fix. The message names the file, the place and the remedy."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest of `choices`, or lists them all."""
    options = sorted(choices)
    close = difflib.get_close_matches(word, options, n=1, cutoff=0.7)
    return f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(options)}."


def require_choice(where: str, value: object, choices: Iterable[object]) -> None:
    """Refuses a `value` of the setting `where` that is not among `choices`."""
    if value not in (options := list(choices)):
        raise PosejaxError(f"{where} cannot be {value!r}. {suggest(str(value), map(str, options))}")


def require_range(field: str, number: float, low: float, high: float) -> None:
    if not low <= number <= high:
        raise PosejaxError(f"--config.{field} must be from {low} to {high}, not {number}.")
