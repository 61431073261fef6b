"""The same motion gives the same forecasts, scores and pictures, whichever axis is up."""

import dataclasses
import functools

import numpy as np
import pytest

import posejax
from posejax.geometry.skeleton import y_up_rotation
from posejax.viz.normalising import normalise
from posejax.viz.scene import Scene
from tests.skeletons.rigs import moved, positions_only
from tests.walkers import walkers


@functools.cache
def results(up, bare):
    axes = y_up_rotation(up)
    clips = [
        moved(positions_only(clip) if bare else clip, axes.T) for clip in walkers(4, frames=60)
    ]
    skeleton = dataclasses.replace(clips[0].skeleton, up=up)
    clips = [dataclasses.replace(clip, skeleton=skeleton) for clip in clips]
    model, past = posejax.fit("constant_velocity:smoke", clips), clips[3][:20]
    future = model.predict(past, 1.6)
    streamed = model.stream(past[:-1], 1.6).step(past.positions()[-1])
    drawn = normalise(Scene("", past, [future])).tracks[-1].positions
    scores = [row["value"] for row in posejax.evaluate(model, clips, "world").rows]
    return future.positions() @ axes.T, streamed @ axes.T, 100 * drawn, scores


@pytest.mark.parametrize(("up", "bare"), [("-y", True), ("-z", False)])
def test_a_negative_up_axis_changes_nothing(up, bare):
    for found, expected in zip(results(up, bare), results("y", bare), strict=True):
        np.testing.assert_allclose(found, expected, atol=0.05)
