"""A small walking figure, whose frames are known exactly."""

import dataclasses

import numpy as np
from PIL import Image

from posejax.geometry.motion import Motion
from posejax.geometry.skeleton import Skeleton
from posejax.inference.futures import Region
from posejax.viz.scene import Scene

MARKUP = '</script><img src=x onerror="window.ran=1"> $a^$ & {{ 7 * 7 }}'

# Name, parent, and position in metres. The figure faces +z, with y up.
JOINTS = [
    ("hips", -1, (0, 0.9, 0)),
    ("chest", 0, (0, 1.4, 0)),
    ("head", 1, (0, 1.65, 0)),
    ("l_hand", 1, (0.35, 0.9, 0)),
    ("r_hand", 1, (-0.35, 0.9, 0)),
    ("l_knee", 0, (0.1, 0.45, 0)),
    ("l_foot", 5, (0.1, 0, 0)),
    ("r_knee", 0, (-0.1, 0.45, 0)),
    ("r_foot", 7, (-0.1, 0, 0)),
    ("l_hip", 0, (0.1, 0.9, 0)),
    ("r_hip", 0, (-0.1, 0.9, 0)),
]


def walk(frames=20, fps=25.0, transform=lambda points: points, up="y", marker=False):
    names, parents, rest = map(list, zip(*JOINTS, strict=True))
    seconds = np.arange(frames)[:, None] / fps
    swing = np.array([0, 0, 0, -0.2, 0.2, 0.15, 0.3, -0.15, -0.3, 0, 0]) * np.sin(6 * seconds)
    points = np.array(rest) + (swing + 1.2 * seconds)[..., None] * [0, 0, 1]
    if marker:
        names, parents = ["floor", *names], [-1, *(parent + 1 for parent in parents)]
        points = np.pad(points, ((0, 0), (1, 0), (0, 0)))
    skeleton = Skeleton(names, parents, np.zeros((len(names), 3)), up=up)
    return Motion.from_positions(skeleton, fps, transform(points))


def walking_scene(title="walk", samples=1, labels=(), **options):
    """Ten frames of history and ten of truth. Sample n runs 2n frames ahead of the truth."""
    motion = walk(20 + 2 * samples, **options)
    predictions = [motion[10 + 2 * n : 20 + 2 * n] for n in range(1, samples + 1)]
    return Scene(title, motion[:10], predictions, motion[10:20], labels)


def likely_scene(probabilities, radius=None):
    """Futures that stand apart, with a region round the truth for half their time."""
    future = walk()[10:]
    shifts = [[0, 0, 0.7 * (n % 3 - 1)] for n in range(len(probabilities))]
    futures = [walk(transform=lambda points, by=by: points + by)[10:] for by in shifts]
    scene = Scene("likely", walk(10), futures, probabilities=probabilities)
    if radius is None:
        return scene
    region = Region(future[:5], np.full((5, len(JOINTS)), radius), 0.9)
    return dataclasses.replace(scene, region=region)


def tint(image):
    """How much redder than blue each pixel is, on white: positive for a future, not for grey."""
    paper = Image.new("RGBA", image.size, "white")
    pixels = np.asarray(Image.alpha_composite(paper, image.convert("RGBA")), int)
    return pixels[..., 0] - pixels[..., 2]


def pixels_of(image, colour):
    """The (row, column) of each pixel that is close to `colour`."""
    difference = np.asarray(image.convert("RGB"), int) - list(bytes.fromhex(colour[1:]))
    return np.argwhere(np.abs(difference).max(axis=-1) < 12)
