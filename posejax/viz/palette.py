"""The colours that plots, animations and the player share."""

import functools

TEXT = "#1f2933"
MUTED = "#66727f"
GRID = "#d9dee4"
BACKGROUND = "#ffffff"
HISTORY = "#2563b0"
TRUTH = "#8b95a1"
REGION = "#12a4a0"
PATH = "#9c46c9"
MADE = "#e8590c"

_PREDICTIONS = (MADE, "#0b9a6d", "#9c46c9", "#c99700", "#d6336c", "#1098ad", "#8a5a3c")

# How far the body's left side fades towards the background, which tells the limbs apart.
LEFT_FADE = 0.42


def prediction_colour(index: int) -> str:
    return _PREDICTIONS[index % len(_PREDICTIONS)]


def series_colour(index: int) -> str:
    colours = (HISTORY, *_PREDICTIONS)
    return colours[index % len(colours)]


@functools.lru_cache(maxsize=1024)
def fade(colour: str, amount: float) -> str:
    """`colour`, mixed with `amount` of white."""
    mixed = (round(level + (255 - level) * amount) for level in bytes.fromhex(colour[1:]))
    return "#" + bytes(mixed).hex()
