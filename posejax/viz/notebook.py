"""The 3D player, inline in a notebook."""

import dataclasses
import html
import os
from collections.abc import Sequence

from numpy.typing import ArrayLike

from posejax.geometry.motion import Motion
from posejax.viz.pages import render
from posejax.viz.player import player_data, write_player
from posejax.viz.scene import RegionLike, Scene

_HEIGHT = 720


@dataclasses.dataclass(frozen=True)
class InlinePlayer:
    """Plays a scene when it is the last value of a notebook's cell."""

    scene: Scene

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the player as a page of its own."""
        write_player([self.scene], path)

    def _repr_html_(self) -> str:
        # In a frame, the page's styles and scripts leave the notebook's alone.
        page = render("player.html", title=self.scene.title, data=player_data([self.scene]))
        style = f"width: 100%; height: {_HEIGHT}px; border: 0"
        return f'<iframe srcdoc="{html.escape(page)}" style="{style}"></iframe>'


def show(
    history: Motion | None,
    predictions: Motion | Sequence[Motion] = (),
    truth: Motion | None = None,
    labels: Sequence[str] = (),
    title: str = "Motion",
    *,
    probabilities: Sequence[float] = (),
    region: RegionLike | None = None,
    path: ArrayLike | None = None,
) -> InlinePlayer:
    """A player of `history`, then of each prediction beside the `truth`.

    With `probabilities`, likelier predictions are drawn more strongly. `region` is what a model's
    `region` returns, and `path` the points that its `predict` was given.
    """
    futures = [predictions] if isinstance(predictions, Motion) else list(predictions)
    return InlinePlayer(Scene(title, history, futures, truth, labels, probabilities, region, path))
