import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.acoustic.scorer import loglike_matrix
from kaldi_dt.corpus.in_memory import MemoryCorpus
from kaldi_dt.nnet.subsampling import SubsampledNetwork
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.mmi import Mmi
from kaldi_dt.training.mpe import Mpe
from tests.nnet.networks import naive_log_posteriors, small_network

ACWT = 0.1
XENT_WEIGHT = 0.05


@pytest.mark.parametrize("frames", [1, 2, 3, 4, 8])
def test_a_subsampled_network_gives_each_frame_the_nearest_computed_output(frames, monkeypatch):
    monkeypatch.setattr("kaldi_dt.nnet.network._FRAMES_AT_ONCE", 2)
    network = small_network()
    feats = np.random.default_rng(frames).standard_normal((frames, network.dim), np.float32)
    nearest = [min(range(0, frames, 3), key=lambda computed: abs(computed - frame)) for frame in range(frames)]
    expected = [naive_log_posteriors(network, feats, frame) - np.log(network.priors) for frame in nearest]
    np.testing.assert_allclose(loglike_matrix(SubsampledNetwork(network).score(feats)), expected, atol=1e-4)


@pytest.mark.parametrize("name", ["mmi", "smbr"])
def test_the_sequence_gradient_agrees_with_finite_differences(name):
    torch = pytest.importorskip("torch")
    from kaldi_dt.nnet.device import Device
    from kaldi_dt.nnet.sequence import SequenceTrainer

    transitions = kaldi_dt.read_model("exp/tri1_ali/final.mdl").transitions
    ids = transitions.ids
    network = small_network(num_pdfs=transitions.num_pdfs)
    random = np.random.default_rng(0)
    alignments = dict(kaldi_dt.read_alignments("ark:gunzip -c exp/tri1_ali/ali.*.gz|"))
    lattices = list(kaldi_dt.read_lattices("exp/tri1_denlats/lat.1.gz"))[:3]
    utterances = [
        Utterance(key, 2 + 3 * random.standard_normal((lattice.num_frames, 5), "f"), alignments[key], None, lattice)
        for key, lattice in lattices
    ]
    criterion = Mmi(ids, [1], ACWT, 0.1, True, False) if name == "mmi" else Mpe(ids, [1], ACWT, 0.0, by_pdf=True)
    corpus = MemoryCorpus([utterances], map)
    criterion.prepare(corpus, network)
    (utterances,) = corpus.batches

    def loss(network):
        """By NumPy alone. Posteriors are derivatives by the scaled log-likelihoods."""
        total = 0.0
        for each in utterances:
            sums = criterion(each, SubsampledNetwork(network).score(each.feats)).sums
            log_posteriors = network.log_posteriors(each.feats)[np.arange(len(each.feats)), ids.pdf[each.alignment]]
            total -= sum(sums.values()) / ACWT + XENT_WEIGHT * 3 * log_posteriors[::3].sum(dtype=np.float64)
        return total / sum(len(each.feats) for each in utterances)

    trainer = SequenceTrainer(network, [utterances[0].feats], ids.pdf, XENT_WEIGHT, Device("cpu", False))
    assert loss(trainer.network()) == pytest.approx(loss(network), rel=1e-4)  # Standardising changes no output.
    trainer.backward(utterances, criterion)
    step = 2e-3
    with torch.no_grad():
        for weights in trainer.module.parameters():
            direction = weights.grad / weights.grad.norm()
            losses = []
            for move in (step, -2 * step, step):
                weights += move * direction
                losses.append(loss(trainer.network()))
            assert (losses[0] - losses[1]) / (2 * step) == pytest.approx(weights.grad.norm().item(), rel=0.03)
