import numpy as np
import pytest

from tests.nnet.networks import small_network

torch = pytest.importorskip("torch")

from kaldi_dt.nnet.device import Device, choose_device  # noqa: E402
from kaldi_dt.nnet.optimiser import NetworkOptimiser  # noqa: E402
from kaldi_dt.nnet.torch_network import TrainableNetwork  # noqa: E402

FEATS = 3 + 2 * np.random.default_rng(1).standard_normal((40, 5), np.float32)


def log_posteriors(module, network, **keywords):
    return module(torch.from_numpy(network.padded(FEATS))[None], **keywords)[0].log_softmax(dim=1)


def test_pytorch_scores_as_numpy_does_at_both_frame_rates():
    network = small_network()
    module = TrainableNetwork(network)
    expected = network.log_posteriors(FEATS)
    assert network.stride == 3
    np.testing.assert_allclose(log_posteriors(module, network).detach(), expected, atol=1e-4)
    np.testing.assert_allclose(log_posteriors(module, network, strided=True).detach(), expected[::3], atol=1e-4)
    np.testing.assert_array_equal(module.to_network(network.priors).log_posteriors(FEATS), expected)


def test_batch_normalisation_is_folded_into_the_weights():
    network = small_network()
    module = TrainableNetwork(network, normalise=True, dropout=0.2)
    for _ in range(10):
        log_posteriors(module, network)
    expected = log_posteriors(module.eval(), network).detach().numpy()
    assert np.abs(expected - network.log_posteriors(FEATS)).max() > 0.1
    np.testing.assert_allclose(module.to_network(network.priors).log_posteriors(FEATS), expected, atol=1e-4)


@pytest.mark.parametrize("bfloat16", [False, True])
def test_a_stored_network_can_be_trained_further(bfloat16):
    network = small_network()
    module = TrainableNetwork(network)
    optimiser = NetworkOptimiser(module, weight_decay=0)
    for _ in range(20):
        with Device("cpu", bfloat16).autocast():
            loss = -log_posteriors(module, network)[:, 2].float().mean()
        loss.backward()
        optimiser.step(0.05)
    before, after = (each.log_posteriors(FEATS)[:, 2].mean() for each in (network, module.to_network(network.priors)))
    assert before < -1 and after > -0.1


@pytest.mark.parametrize("has_it", [False, True])
def test_bfloat16_is_used_only_where_the_processor_has_it(monkeypatch, has_it):
    monkeypatch.setattr(torch.cpu, "get_capabilities", lambda: {"avx2": True, "avx512_bf16": has_it}, raising=False)
    assert choose_device(use_gpu=False) == ("cpu", has_it)
