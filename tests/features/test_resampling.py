from fractions import Fraction

import numpy as np
import pytest

from kaldi_dt.features.resampling import change_speed, resample


@pytest.mark.parametrize(("rate", "new_rate"), [(8000, 16000), (44100, 16000), (16000, 8000), (8000, 11025)])
def test_resampling_is_a_sum_of_windowed_sincs(rate, new_rate):
    samples = np.random.default_rng(0).standard_normal(301)
    cutoff = 0.99 * min(rate, new_rate) / 2
    times = np.arange(-(-len(samples) * new_rate // rate)) / new_rate
    zeros = 2 * cutoff * np.subtract.outer(times, np.arange(len(samples)) / rate)
    window = np.where(np.abs(zeros) < 6, (1 + np.cos(np.pi * zeros / 6)) / 2, 0)
    expected = (2 * cutoff / rate * np.sinc(zeros) * window) @ samples
    np.testing.assert_allclose(resample(samples, rate, new_rate), expected, atol=1e-9)


@pytest.mark.parametrize("speed", ["0.9", "1.1", "0.97", "2"])
def test_a_change_of_speed_scales_every_frequency(speed):
    factor = float(speed)

    def tones(times):
        return sum(np.sin(np.pi * share * min(1, 1 / factor) * times + share) for share in (0.01, 0.4, 0.9))

    changed = change_speed(tones(np.arange(80000)).astype(np.float32), Fraction(speed))
    assert len(changed) == round(80000 / factor)
    np.testing.assert_allclose(changed[200:-200], tones(factor * np.arange(len(changed)))[200:-200], atol=5e-5)


def test_what_would_pass_the_nyquist_frequency_is_removed():
    tone = np.sin(np.pi * 1.005 / 1.1 * np.arange(4000)).astype(np.float32)
    assert np.abs(change_speed(tone, Fraction("1.1"))[200:-200]).max() < 2**-15
