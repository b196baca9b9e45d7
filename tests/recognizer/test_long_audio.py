import tracemalloc

import numpy as np
import pytest
import soundfile

from kaldi_dt.features.resampling import resample
from kaldi_dt.recognizer.audio import load_waveform
from kaldi_dt.recognizer.long_audio import LazySamples, lazily_resampled


@pytest.mark.parametrize(
    ("rate", "new_rate"), [(44100, 16000), (8000, 16000), (48000, 8000), (11025, 8000), (1009, 8000)]
)
def test_slices_equal_those_of_resampling_the_whole(rate, new_rate):
    random = np.random.default_rng(rate)
    samples = random.normal(size=3 * rate + 17).astype(np.float32)
    whole, lazy = resample(samples, rate, new_rate), lazily_resampled(samples, rate, new_rate)
    assert len(lazy) == len(whole)
    for first, end in [(0, 10), (len(whole) - 5, len(whole) + 5), *np.sort(random.integers(len(whole), size=(10, 2)))]:
        np.testing.assert_array_equal(lazy[first:end], whole[first:end])


@pytest.fixture
def large_file(tmp_path):
    samples = np.random.default_rng(0).integers(-3000, 3000, (2_000_000, 2), np.int16)
    soundfile.write(tmp_path / "large.wav", samples, 16000)
    return tmp_path / "large.wav", samples


def test_a_large_file_is_read_only_where_it_is_needed(large_file):
    path, samples = large_file
    tracemalloc.start()
    part = load_waveform(path, channel=1).between(100, 101).samples[10:]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(part, samples[1_600_010:1_616_000, 1])
    assert peak < samples.nbytes / 10


def test_a_large_file_whose_header_has_no_sizes_is_read_to_its_end(large_file):
    path, samples = large_file
    data = bytearray(path.read_bytes())
    data[4:8] = data[40:44] = bytes(4)
    path.write_bytes(data)
    waveform = load_waveform(path)
    assert not isinstance(waveform.samples, LazySamples) and len(waveform.samples) == len(samples)
