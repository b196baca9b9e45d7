import re

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.acoustic.scorer import loglike_matrix
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.nnet3 import holds_network, read_network_model, write_network_model

KALDIS = "expected/nnet3.mdl"


@pytest.fixture
def text(tmp_path):
    write_network_model(tmp_path / "text.mdl", read_network_model(KALDIS), binary=False)
    return tmp_path / "text.mdl"


def test_our_scores_are_those_of_nnet3_compute():
    network = read_network_model(KALDIS).network
    expected = dict(kaldi_dt.read_features("expected/nnet3_loglikes.ark"))
    assert sorted(map(len, expected.values())) == [1, 4, 60]
    for key, feats in kaldi_dt.read_features("expected/nnet3_feats.ark"):
        np.testing.assert_allclose(loglike_matrix(network.score(feats)), expected[key], atol=1e-4)


def test_both_forms_are_read_back_exactly(tmp_path, text):
    write_network_model(tmp_path / "binary.mdl", read_network_model(KALDIS))
    for path in (text, tmp_path / "binary.mdl"):
        assert holds_network(path)
        write_network_model(tmp_path / "again.mdl", read_network_model(path))
        assert (tmp_path / "again.mdl").read_bytes() == (tmp_path / "binary.mdl").read_bytes()
    ours, theirs = (read_network_model(path).network for path in (text, KALDIS))
    np.testing.assert_equal((ours.layers, ours.priors), (theirs.layers, theirs.priors))


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        ("(NoOp|RectifiedLinear)Component", r"Other\1Component", "OtherNoOpComponent, OtherRectifiedLinearComponent"),
        (r"Offset\(input, -2\)", "ReplaceIndex(ivector, t, 0)", "a node that we do not read: .*ReplaceIndex"),
        (r"Sum\(layer4.affine", "Sum(layer3.relu", "a node that we do not read: .*layer4.sum"),
        (r"Offset\(input, -2\), ", "", "weights of layer1.affine do not fit"),
        (r"Offset\(input, -2\)", "Offset(input, -99999)", "context in frames is over the limit"),
        ("<ComponentName> layer1.relu", "<ComponentName> other", "layer1.relu is missing"),
        (r"<BiasParams>  \[ \S+", "<BiasParams> [ nan", "not finite"),
        (r"<Priors>  \[ \S+", "<Priors> [ 0", "priors are not a positive"),
    ],
)
def test_other_networks_are_refused_by_name(text, pattern, replacement, message):
    text.write_text(re.sub(pattern, replacement, text.read_text()))
    with pytest.raises(InputError, match=f"text.mdl: .*{message}"):
        read_network_model(text)


def test_damage_gives_a_message_or_a_network_that_scores(tmp_path):
    write_network_model(tmp_path / "final.mdl", read_network_model(KALDIS))
    whole = (tmp_path / "final.mdl").read_bytes()
    random = np.random.default_rng(0)
    for place in random.integers(whole.index(b"<Nnet3>"), len(whole), 60):
        (tmp_path / "final.mdl").write_bytes(whole[:place])
        with pytest.raises(InputError):
            read_network_model(tmp_path / "final.mdl")
        (tmp_path / "final.mdl").write_bytes(whole[:place] + random.bytes(1) + whole[place + 1 :])
        try:
            network = read_network_model(tmp_path / "final.mdl").network
        except InputError:
            continue
        with np.errstate(all="ignore"):
            assert network.log_posteriors(np.ones((2, network.dim))).shape == (2, network.num_pdfs)
