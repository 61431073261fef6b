"""Who performs which action, and the splits that they make."""

import numpy as np

from posejax.data.dataset import Clip
from posejax.data.synthetic.actions import ACTIONS, Performer, Style
from posejax.data.synthetic.body import LEFT, RIGHT, animate
from posejax.errors import PosejaxError, suggest
from posejax.formats.expmap import h36m_skeleton
from posejax.geometry.motion import Motion
from posejax.seeds import unsigned_seed

FPS = 25.0
FRAMES = 300
SUBJECTS = {"train": range(1, 9), "validation": range(9, 11), "test": range(11, 13)}

# Footprints are planned a stride ahead and behind, so a take is made longer and then trimmed.
_MARGIN = 50


def synthetic_splits(seed: int = 0) -> dict[str, list[Clip]]:
    """Every subject performs every action once. No subject is in two splits."""
    return {
        split: [
            Clip(f"subject{subject:02}/{action}", action, perform(action, subject, seed=seed))
            for subject in subjects
            for action in ACTIONS
        ]
        for split, subjects in SUBJECTS.items()
    }


def example_motion(action: str = "walking", *, seed: int = 0) -> Motion:
    """Twelve seconds of synthetic motion, by a subject who is not in the built-in dataset."""
    if action not in ACTIONS:
        raise PosejaxError(f"There is no example of {action!r}. {suggest(action, ACTIONS)}")
    return perform(action, subject=SUBJECTS["test"].stop, seed=seed)


def perform(action: str, subject: int = 1, frames: int = FRAMES, seed: int = 0) -> Motion:
    """One take of one of `ACTIONS`, in mm with y up, by any numbered subject."""
    style = _style(np.random.default_rng([unsigned_seed(seed), subject]))
    random = np.random.default_rng([unsigned_seed(seed), subject, *action.encode()])
    actor = Performer(style, np.arange(frames + 2 * _MARGIN) / FPS, random)
    puppet = actor.loosen(ACTIONS[action](actor))
    return animate(puppet, h36m_skeleton(), FPS, style.size)[_MARGIN:-_MARGIN]


def _style(random: np.random.Generator) -> Style:
    size = random.uniform(0.88, 1.08)
    return Style(
        size=size,
        # Limbs swing like pendulums: short ones faster.
        tempo=random.uniform(0.9, 1.1) / np.sqrt(size),
        vigour=random.uniform(0.8, 1.2),
        stance=random.uniform(0.85, 1.2),
        stoop=random.uniform(-0.03, 0.12),
        toe_out=random.uniform(0.02, 0.18),
        hand=LEFT if random.uniform() < 0.3 else RIGHT,
    )
