import numpy as np
import pytest

from kaldi_dt.features.framewise import compute_features
from kaldi_dt.features.spectral import Extractor
from tests.naive import library_features

CHOICES = {
    "sample_frequency": [8000.0, 16000.0, 22050.0],
    "frame_length": [20.0, 25.0, 32.0],
    "frame_shift": [10.0, 7.5],
    "preemphasis_coefficient": [0.97, 0.0],
    "window_type": ["povey", "hamming", "blackman", "rectangular"],
    "energy_floor": [0.0, 1e9],
    "high_freq": [0.0, -400.0],
    **dict.fromkeys(["remove_dc_offset", "snip_edges", "raw_energy", "htk_compat", "use_energy"], [True, False]),
}
OF_KIND = {
    "mfcc": {"cepstral_lifter": [22.0, 0.0]},
    "fbank": dict.fromkeys(["use_power", "use_log_fbank"], [True, False]),
}


@pytest.mark.parametrize("seed", range(60))
def test_any_settings_and_length_give_the_librarys_frames(seed):
    random = np.random.default_rng(seed)
    kind = ("mfcc", "fbank")[seed % 2]
    settings = {name: values[random.integers(len(values))] for name, values in (CHOICES | OF_KIND[kind]).items()}
    extractor = Extractor(kind, settings | {"dither": 0.0})
    wave = random.normal(30, 1000, random.choice([0, 90, 450, 4000])).astype("f4")
    ours = compute_features(extractor, wave, extractor.rate, 0)
    theirs = library_features(extractor, wave)
    assert ours.shape == theirs.shape and ours.dtype == np.float32
    np.testing.assert_allclose(ours, theirs, rtol=2e-3, atol=2e-3)
