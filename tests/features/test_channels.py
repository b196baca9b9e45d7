import numpy as np
import pytest
import soundfile

from kaldi_dt.features.channels import channels_of, mixed
from kaldi_dt.features.levels import lacks_upper_band
from kaldi_dt.features.resampling import resample

RATE = 8000


def speech(*keys):
    return np.concatenate([32768 * soundfile.read(f"wav/{key}.wav", dtype="float32")[0] for key in keys])


@pytest.mark.parametrize(
    ("gains", "expected"),
    [((1, 1), (0,)), ((1, -1), (0,)), ((0, 1), (1,)), ((0.1, 1), (1,)), ((0.8, 1), (0,)), ((0, 0, -1, 0.1), (2,))],
)
def test_one_voice_gets_one_channel_that_has_it(gains, expected):
    voice = speech("tef1-00", "tef1-01")
    hum = np.random.default_rng(0).normal(500, 2, (len(voice), len(gains)))  # An offset is not loudness.
    assert channels_of(voice[:, None] * gains + hum, RATE) == expected


def test_a_call_is_mixed_unless_it_is_known_who_talks_when():
    long, short = speech(*(f"tef1-0{n}" for n in range(6))), speech("tem2-00")
    first, second = np.concatenate([long, 0 * short]), np.concatenate([0 * long, short])
    call = np.column_stack([first + 0.1 * second, second + 0.1 * first])
    assert channels_of(call, RATE) == (0, 1)
    np.testing.assert_allclose(mixed(call, (0, 1)), 0.55 * (first + second), atol=0.01)
    turn = len(long) / RATE
    assert channels_of(call, RATE, [(0, turn)]) == (0,)
    assert channels_of(call, RATE, [(turn, 99)]) == (1,)


@pytest.mark.parametrize("length", [0, 1, 799])
def test_next_to_no_audio_gets_the_first_channel(length):
    assert channels_of(np.zeros((length, 2)), RATE) == channels_of(np.zeros((length, 2)), RATE, [(5, 6)]) == (0,)


def test_upsampled_speech_lacks_its_upper_band():
    voice = speech("tef1-00", "tem2-00")
    assert not lacks_upper_band(voice)
    assert lacks_upper_band(np.rint(resample(voice, RATE, 2 * RATE)))
