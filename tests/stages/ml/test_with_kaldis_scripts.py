"""Kaldi's scripts take over from the ML stages, and the reverse. These need KALDI_ROOT."""

from pathlib import Path

import numpy as np

import kaldi_dt
from tests.stages.ml.test_ml_training import alignments
from tests.stages.ml.test_speaker_adaptation import transforms
from tests.test_with_kaldi import kaldi, pytestmark  # noqa: F401

SHORT = "--num-iters 6 --max-iter-inc 3 --realign-iters 3 --fmllr-iters 2 80 200 data/train data/lang"


def assert_same_alignments(ours, theirs):
    ours, theirs = alignments(ours), alignments(theirs)
    assert list(ours) == list(theirs) and np.mean(np.concatenate([ours[key] == theirs[key] for key in ours])) > 0.999


def assert_same_transforms(ours, theirs):
    ours, theirs = transforms(ours), transforms(theirs)
    assert list(ours) == list(theirs) != []
    np.testing.assert_allclose(list(ours.values()), list(theirs.values()), atol=0.02)


def test_kaldi_aligns_decodes_and_counts_pronunciations_with_our_adapted_system(kaldi, command):  # noqa: F811
    command("train-lda-mllt --num-iters 5 --dim 20 80 200 data/train data/lang exp/tri1_ali lda")
    command(f"train-sat {SHORT} lda sat")
    command("align-fmllr --nj 2 data/train data/lang sat ours")
    kaldi("steps/align_fmllr.sh --nj 2 --use-graphs true data/train data/lang sat theirs")
    assert_same_alignments("ours", "theirs")
    assert_same_transforms("ours", "theirs")

    kaldi("steps/get_prons.sh data/train data/lang sat")
    assert "NINE" in Path("sat/pron_counts.txt").read_text()

    kaldi_dt.mkgraph("data/lang_test", "sat", "sat/graph")
    kaldi("steps/decode_fmllr.sh --nj 2 --skip-scoring true sat/graph data/test sat/decode")
    assert kaldi_dt.score("data/test", "sat/graph", "sat/decode")["wer"] < 50


def test_kaldi_trains_on_our_transforms_and_we_use_its_graphs(kaldi, command):  # noqa: F811
    command("align-fmllr --nj 2 --fmllr-update-type diag data/train data/lang exp/tri1 ali")
    kaldi("steps/align_fmllr.sh --nj 2 --fmllr-update-type diag data/train data/lang exp/tri1 their_ali")
    assert_same_transforms("ali", "their_ali")
    assert "Using transforms from ali" in kaldi(f"steps/train_sat.sh {SHORT} ali sat")
    kaldi("steps/align_fmllr.sh --nj 2 --careful true data/train data/lang sat theirs")
    ended = command("align-fmllr --nj 2 --careful true --use-graphs true data/train data/lang sat ours")
    assert "no graphs" not in ended.out + ended.err
    assert_same_alignments("ours", "theirs")
    assert_same_transforms("ours", "theirs")
