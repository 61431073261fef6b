"""Paired intervals, on made-up errors whose true difference is known."""

import numpy as np
import pytest
from scipy import stats

from posejax.data.windows import Windows, every_window
from posejax.evaluation.paired import paired_difference
from posejax.evaluation.protocols import Selection

CONTEXT, HORIZON, TRUTH, TRIALS = 50, 25, 0.3, 400
SPAN = CONTEXT + HORIZON


def windows_of(lengths, groups, pooled=False):
    windows = every_window(lengths, CONTEXT, HORIZON)
    windows = windows.take(slice(None, None, 10))
    clips = np.searchsorted(np.cumsum(lengths), windows.onsets)
    return Selection(windows, np.array(groups)[clips], pooled)


def overlapping(random, selection):
    """Errors of unit variance: the sum of the noise of a window's frames, which others share."""
    onsets = selection.windows.onsets
    totals = np.cumsum(random.normal(size=onsets.max() + HORIZON + 1))
    return (totals[onsets + HORIZON] - totals[onsets - CONTEXT]) / np.sqrt(SPAN)


def coverage(selection, seeds=1, between_seeds=0.0, span=SPAN, pool_seeds=False):
    random, covered = np.random.default_rng(0), 0
    for _ in range(TRIALS):
        difficulty, sides = 20 * overlapping(random, selection), []
        for offset in (TRUTH, 0):
            errors = difficulty + offset + overlapping(random, selection)
            runs = [errors + between_seeds * random.normal() for _ in range(seeds)]
            sides.append([np.mean(runs, axis=0)] if pool_seeds else runs)
        _, low, high = paired_difference(*sides, selection, span)
        covered += low < TRUTH < high
    return covered / TRIALS


EVERY = windows_of([1500, 900, 1200, 600, 2000], [0, 0, 1, 1, 2])
CASES = {
    "every tenth window": EVERY,
    "pooled": EVERY._replace(pooled=True),
    "eight a group": EVERY.thin(24),
    "one clip": windows_of([1000], [0]),
    "one short clip a group": windows_of([200] * 6, range(6)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_interval_covers_the_true_difference_95_times_in_100(case):
    found = coverage(CASES[case])
    print(case, found)
    assert 0.91 < found < 0.985


def test_it_would_not_if_windows_were_taken_as_independent():
    found = coverage(EVERY, span=1)
    print("independent", found)
    assert found < 0.7


def test_it_covers_the_variation_between_seeds():
    found = [coverage(CASES["one clip"], 3, 1.0, pool_seeds=pool) for pool in (False, True)]
    print("seeds", found)
    assert 0.91 < found[0] < 0.985
    assert found[1] < 0.75


def test_on_windows_of_separate_clips_it_is_the_paired_t_interval():
    ours, theirs = np.random.default_rng(1).normal(size=(2, 12))
    floors = 100 * np.arange(12)
    selection = Selection(Windows(floors + CONTEXT, floors), np.array(["a"] * 12))
    expected = stats.ttest_rel(ours, theirs).confidence_interval()
    assert paired_difference([ours], [theirs], selection, SPAN)[1:] == pytest.approx(expected)
    assert paired_difference([ours], [ours], selection, SPAN) == (0, 0, 0)


def test_one_stretch_gives_no_interval():
    selection = windows_of([100], ["a"])
    errors = np.arange(26.0)
    assert paired_difference([errors], [errors - 1], selection, SPAN) == (1, None, None)
