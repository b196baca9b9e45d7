from functools import cache
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import read_pipeline
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.jobs.cache import Cached
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.recognition import fmllr as adaptation
from kaldi_dt.recognition.adapter import Adapter
from kaldi_dt.recognition.fmllr import FmllrEstimator
from kaldi_dt.training.criterion import Utterance


class ListCorpus:
    def __init__(self, utterances):
        self.batches = [utterances[start : start + 5] for start in range(0, len(utterances), 5)]

    def map(self, function, title):
        return map(function, self.batches)


@cache
def alignments():
    return dict(kaldi_dt.read_alignments("ark:gunzip -c exp/tri2_ali/ali.*.gz|"))


@pytest.fixture
def tri2():
    """The estimator, features and posteriors from which Kaldi made expected/fmllr_full.ark."""
    model = kaldi_dt.read_model("exp/tri2_ali/final.mdl")
    source = FeatureSource(DataDir("data/train"), read_pipeline(Path("exp/tri2_ali")))
    adapter = Adapter(model, LangDir("data/lang").silence, 1.0)
    posteriors = {key: Cached(value=adapter.of_alignment(alignment)) for key, alignment in alignments().items()}
    return FmllrEstimator(source.data.utt2spk, adapter), source, posteriors


def threads(count):
    return Workers(count, 1, None, None)


def assert_kaldis(transforms):
    expected = dict(kaldi_dt.read_features("expected/fmllr_full.ark"))
    assert list(transforms.matrices) == list(expected) and not transforms.unadapted
    for speaker, matrix in expected.items():
        np.testing.assert_allclose(transforms.matrices[speaker], matrix, atol=2e-3)


def test_transforms_are_kaldis_with_any_number_of_threads(tri2):
    estimator, source, posteriors = tri2
    one, three = (estimator.from_features(source, posteriors, threads(count)) for count in (1, 3))
    assert_kaldis(one)
    assert all(np.array_equal(one.matrices[speaker], three.matrices[speaker]) for speaker in one.matrices)


def test_speakers_who_take_turns_are_estimated_a_few_at_a_time(tri2, monkeypatch):
    estimator, source, posteriors = tri2
    monkeypatch.setattr(adaptation, "_SPEAKERS_AT_ONCE", 3)
    keys = sorted(source.keys, key=lambda key: key.split("-")[1])
    corpus = ListCorpus([Utterance(key, feats, alignments()[key]) for key, feats in source.read(keys)])
    assert_kaldis(estimator.from_corpus(corpus, keys))


def test_earlier_transforms_are_part_of_the_result(tri2):
    estimator, source, posteriors = tri2
    first = estimator.from_features(source, posteriors, threads(1))
    both = estimator.from_features(source, posteriors, threads(1), earlier=first)
    adapted = [Utterance(key, first.apply(key, feats), alignments()[key]) for key, feats in source.read(source.keys)]
    second = estimator.from_corpus(ListCorpus(adapted), source.keys)
    key, feats = next(source.read(source.keys))
    np.testing.assert_allclose(both.apply(key, feats), second.apply(key, first.apply(key, feats)), atol=1e-3)
    assert both.gain > first.gain > 0


def test_speakers_with_little_or_no_speech_get_the_identity_in_their_jobs_file(tri2, tmp_path):
    estimator, source, posteriors = tri2
    kept = {key: value for key, value in posteriors.items() if key.startswith("trm") or key == "trf4-00"}
    transforms = estimator.from_features(source, kept, threads(1))
    assert transforms.unadapted == ["trf2", "trf4"]
    transforms.write(tmp_path, source.data, 4)
    transforms.write(tmp_path, source.data, 2)
    first, second = (dict(kaldi_dt.read_features(path)) for path in sorted(tmp_path.iterdir()))
    assert list(first) == ["trf2", "trf4"] and list(second) == ["trm1", "trm3"]
    assert all(np.array_equal(matrix, np.eye(20, 21)) for matrix in first.values())
