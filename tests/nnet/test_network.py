import numpy as np
import pytest

from kaldi_dt.acoustic.scorer import loglike_matrix
from tests.nnet.networks import naive_log_posteriors, small_network


@pytest.mark.parametrize("frames", [1, 3, 1030])
def test_outputs_are_those_of_the_definition_also_for_less_than_the_context(frames):
    network = small_network()
    feats = np.random.default_rng(0).standard_normal((frames, network.dim), np.float32)
    loglikes = loglike_matrix(network.score(feats))
    assert loglikes.shape == (frames, network.num_pdfs)
    for frame in {0, frames // 2, min(1023, frames - 1), min(1024, frames - 1), frames - 1}:
        expected = naive_log_posteriors(network, feats, frame) - np.log(network.priors)
        np.testing.assert_allclose(loglikes[frame], expected, atol=1e-4)


def test_no_frames_give_no_scores():
    assert small_network().log_posteriors(np.empty((0, 5))).shape == (0, 7)
