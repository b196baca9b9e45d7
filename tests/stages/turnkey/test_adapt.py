import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

import kaldi_dt
from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.model import read_model, write_model
from kaldi_dt.io.kaldi.nnet3 import read_network_model
from kaldi_dt.recognizer.model_adaptation import SystemAdaptation
from kaldi_dt.training.map_adaptation import mean_shifts
from kaldi_dt.training.statistics import Statistics
from tests.stages.turnkey.test_mfa_models import ARCHIVE, DICTIONARY
from tests.tiny import TINY, TINY_MODEL, text_table

TEXT = text_table(TINY / "data/test/text")


def errors(path, **options):
    model = kaldi_dt.load(path, **options)
    return sum(model.transcribe(f"wav/{key}.wav").text.upper().split() != words for key, words in TEXT.items())


def means(path):
    return read_model(path).gmms.means


def test_gaussians_without_frames_follow_their_relatives():
    rng = np.random.default_rng(0)
    gmms = DiagGmms.from_moments(np.arange(0, 41, 2), np.full(40, 0.5), rng.normal(size=(40, 3)), np.ones((40, 3)))
    groups = np.arange(20) // 4
    wanted = rng.normal(size=(5, 3))[groups.repeat(2)]
    stats = Statistics.zeros(gmms)
    assert not mean_shifts(gmms, stats, groups, 10.0).any()
    stats.numerator[::4] = 1e5
    stats.sum_x[:] = stats.numerator[:, None] * (gmms.means + wanted)
    np.testing.assert_allclose(mean_shifts(gmms, stats, groups, 10.0), wanted, atol=0.01)
    assert np.abs(mean_shifts(gmms, stats, groups, 1e12)).max() < 1e-4


def test_our_model_learns_new_speakers_and_is_kept(tmp_path):
    model = (
        shutil.copy(TINY_MODEL, tmp_path / "m.zip")
        if TINY_MODEL.is_file()
        else shutil.copytree(TINY_MODEL, tmp_path / "m")
    )
    results = kaldi_dt.adapt(model, "data/test", model)
    assert results["used"] == 12 and results["card"]["adapted"][0]["utterances"] == 12
    assert errors(model) < errors(next(tmp_path.glob("m.backup.1*")))


def test_mfas_model_becomes_a_whole_one(tmp_path):
    kaldi_dt.adapt(ARCHIVE, "data/test", tmp_path / "m", lexicon=DICTIONARY)
    words = sorted({word for words in TEXT.values() for word in words})
    assert errors(tmp_path / "m", words=words) < errors(ARCHIVE, words=words, lexicon=DICTIONARY)
    assert "adapted to test" in (tmp_path / "m/README.txt").read_text()


def test_a_discriminative_model_keeps_its_difference_and_the_aligner_is_adapted_too(recipe):
    shutil.copytree("exp/tri3", "exp/dt")
    shutil.copy("exp/tri3/final.mdl", "exp/dt/final.adaptmdl")
    ml = read_model("exp/tri3/final.mdl")
    Path("exp/dt/final.mdl").unlink()
    write_model("exp/dt/final.mdl", type(ml)(ml.transitions, ml.gmms.with_parameters(means=ml.gmms.means + 0.1)))
    kaldi_dt.export_model("exp/dt", "data/lang", "old", mfcc_config="conf/mfcc.conf", aligner="exp/tri1")
    kaldi_dt.adapt("old", "data/test", "new")
    np.testing.assert_allclose(means("new/acoustic/final.mdl") - means("new/acoustic/final.adaptmdl"), 0.1, atol=1e-4)
    for name in ("acoustic/final.mdl", "acoustic/final.alimdl", "aligner/final.mdl"):
        assert np.abs(means(f"new/{name}") - means(f"old/{name}")).mean() > 0.01


def test_what_cannot_be_aligned_is_named(command, tmp_path):
    corpus, out = tmp_path / "corpus", tmp_path / "m"
    corpus.mkdir()
    soundfile.write(corpus / "silent.wav", np.zeros(8000), 8000)
    (corpus / "silent.txt").write_text("fun")
    command("adapt", TINY_MODEL, corpus, out).refused("silent.wav")
    assert list(tmp_path.iterdir()) == [corpus]
    shutil.copy("wav/tef1-00.wav", corpus / "a.wav")
    (corpus / "a.txt").write_text("Fun, mine, mun.")
    ended = command("adapt", TINY_MODEL, corpus, out)
    assert ended.status == 1 and "silent.wav" in ended.out and kaldi_dt.load(out).card["adapted"][0]["utterances"] == 1
    assert (tmp_path / "m.guessed_lexicon.txt").read_text().startswith("MUN\t")
    shutil.copy(ARCHIVE, tmp_path)
    command("adapt --lexicon", DICTIONARY, tmp_path / "tiny.zip", corpus, tmp_path / "tiny.zip").refused("not a model")


def test_a_network_is_refused():
    model = kaldi_dt.load(TINY_MODEL)
    network = read_network_model(TINY / "expected/nnet3.mdl")[1]
    system = dataclasses.replace(model.system, scorer=network)
    with pytest.raises(InputError, match="this is a network"):
        SystemAdaptation(system, model.lang.phone_set)
