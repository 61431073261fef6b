import numpy as np

from posejax.data.gaits import steady_gait
from tests.walkers import walker

LEG = 90


def test_one_stride_at_a_low_rate_becomes_the_whole_walk():
    looped = steady_gait(walker(22, fps=12.0).positions() / LEG, 12.0, 60.0, 4.0)
    truth = walker(400, fps=60.0).positions() / LEG
    assert looped.shape == (240, 9, 3)
    assert min(np.abs(looped - truth[at : at + 240])[5:-5].max() for at in range(0, 60, 5)) < 0.02


def test_standing_turning_and_a_glimpse_hold_no_stride():
    walk = walker(50).positions() / LEG
    turning = [walker(50, heading=n / 25).positions()[n] / LEG for n in range(50)]
    turning = np.array(turning) - np.array(turning)[:, :1] + walk[:, :1]
    for positions in (walk - walk[:, :1], turning, walk[:10]):
        assert steady_gait(positions, 25.0, 60.0, 4.0) is None
