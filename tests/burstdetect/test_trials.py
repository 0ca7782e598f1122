import numpy as np
import pytest

import burstdetect
from tests.support.signals import tone


def test_planted_bursts_are_counted_and_timed():
    times = np.arange(1000) / 250
    on = ((times > 0.5) & (times < 1)) | ((times > 2) & (times < 3))
    hz, power = burstdetect.time_frequency(tone(4, 250, 20, 10, 0.1) * on, 250)
    assert power[:, 625].argmax() == np.flatnonzero(hz == 20)[0]
    found = burstdetect.burst_measures(power[hz == 20][0], 250, 25)
    assert (found.rate_hz, found.duration_s) == pytest.approx((0.5, 1.5), abs=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_reaction_time_follows_the_onset_of_force(sign):
    times, noise = np.arange(8000) / 1000, np.random.default_rng(0).normal(0, 0.01, 8000)

    def measured(onset_s):
        force = np.sin(np.pi * np.clip((times - 4 - onset_s) / 0.4, 0, 1)) ** 2
        return burstdetect.reaction_time_s(3 + sign * force + noise, 1000, 4)

    late_s = [measured(own) - own for own in (0.2, 0.35, 0.6)]
    assert 0 < min(late_s) < 0.1
    assert np.ptp(late_s) < 0.005


def test_rectified_emg_ignores_offset_and_drift():
    emg = tone(5, hz=83, noise=0) + tone(5, hz=0.5, noise=0) + 500
    assert burstdetect.rectified_mean(emg, 1000) == pytest.approx(200 / np.pi, rel=0.01)
