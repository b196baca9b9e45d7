import numpy as np
import pytest

from kaldi_dt.features.block_spectra import analyse, analysis


@pytest.mark.parametrize("size", [2, 4, 6, 64, 400, 512, 2048])
def test_with_a_filter_for_each_point_the_energies_are_numpys_power_spectrum(size):
    random = np.random.default_rng(size)
    wave = random.standard_normal(3 * size, np.float32)
    starts = random.integers(2 * size, size=19)
    how = analysis(np.ones(size), np.eye(size // 2 + 1), preemphasis=0, remove_offset=False, use_power=True)
    powers, energies = analyse(how, wave, starts)
    frames = wave[starts[:, None] + np.arange(size)].astype(float)
    np.testing.assert_allclose(powers, np.abs(np.fft.rfft(frames)) ** 2, rtol=1e-4, atol=1e-6 * size)
    np.testing.assert_allclose(energies.T, [(frames**2).sum(axis=1)] * 2, rtol=1e-5)
