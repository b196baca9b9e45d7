from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from tests.tiny import TINY, text_table


def alignments(folder):
    return {key: ali for path in sorted(Path(folder).glob("ali.*.gz")) for key, ali in kaldi_dt.read_alignments(path)}


def fit(folder):
    """How much better than one Gaussian a system fits under its own alignments, which no scaling changes."""
    model, aligned = kaldi_dt.read_model(f"{folder}/final.mdl"), alignments(folder)
    feats, pdf = dict(kaldi_dt.read_model_features("data/train", folder)), model.transitions.ids.pdf
    each = [model.gmms.loglikes(x)[np.arange(len(x)), pdf[aligned[key]]] for key, x in feats.items()]
    spread = np.linalg.slogdet(np.cov(np.concatenate(list(feats.values())).T))[1]
    return np.concatenate(each).mean() + spread / 2, len(model.gmms.weights)


@pytest.mark.parametrize("system", ["mono", "tri1", "tri2"])
def test_alignments_are_kaldis(tmp_path, system):
    kaldi_dt.align("data/train", "data/lang", f"exp/{system}", tmp_path, nj=2)
    ours, theirs = alignments(tmp_path), alignments(f"exp/{system}_ali")
    assert list(ours) == list(theirs) and np.mean(np.concatenate([ours[key] == theirs[key] for key in ours])) > 0.999
    assert {path.name for path in Path(f"exp/{system}_ali").iterdir()} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("line", "system"),
    [
        ("train-mono --totgauss 150 data/train data/lang", "mono"),
        ("train-deltas 80 200 data/train data/lang exp/mono_ali", "tri1"),
        ("train-lda-mllt --dim 20 80 200 data/train data/lang exp/tri1_ali", "tri2"),
    ],
)
def test_models_fit_as_well_as_kaldis_at_the_same_size(tmp_path, command, line, system):
    assert command(line, tmp_path / "a", "--num-threads", 1).status == 0
    assert command(line, tmp_path / "b", "--num-threads", 3).status == 0
    ours, our_size = fit(tmp_path / "a")
    theirs, their_size = fit(f"exp/{system}_ali")
    assert ours > theirs - 0.4 and our_size == pytest.approx(their_size, rel=0.05)
    assert (tmp_path / "a/final.mdl").read_bytes() == (tmp_path / "b/final.mdl").read_bytes()


def test_untidy_transcripts_are_counted_and_named(recipe, command):
    text = text_table("data/train/text") | {
        "trf2-00": [],
        "trf2-01": ["NINE"] * 40,
        "trf2-02": ["MY", "ZEBRA", "FINE"],
    }
    del text["trf2-03"]
    Path("data/train/text").write_text("".join(f"{key} {' '.join(words)}\n" for key, words in text.items()))
    out = command("train-mono --min-success 0.9 --num-iters 4 data/train data/lang out").out
    for phrase in ("an empty transcript (trf2-00)", "(trf2-01)", "no transcript (trf2-03)", "OOV word (ZEBRA)"):
        assert phrase in out
    assert Path("out/log/train-mono.log").read_text().count("ZEBRA") == 1
    assert "Used 45 utterances" in out and len(alignments("out")) == 45


def test_boosted_silence_takes_more_frames(tmp_path, tri1):
    kaldi_dt.align("data/train", "data/lang", "exp/tri1", tmp_path, boost_silence=50)
    boosted, plain = (
        sum((tri1.model.transitions.ids.phone[ali] == 1).sum() for ali in each.values())
        for each in (alignments(tmp_path), tri1.alignments)
    )
    assert boosted > plain


def test_a_wide_context_and_other_options_through_to_decoding(recipe):
    Path("data/local/dict/lexiconp.txt").write_text(
        Path("data/local/dict/lexiconp.txt").read_text() + "SON 1 S AH N\nMY 0.1 M AH\n"
    )
    Path("data/local/dict/lexicon.txt").unlink()
    kaldi_dt.prepare_lang(
        "data/local/dict",
        "!SIL",
        "lang",
        num_nonsil_states=2,
        num_sil_states=1,
        share_silence_phones=True,
        position_dependent_phones=False,
    )
    kaldi_dt.format_lm("lang", "data/train/text", "lang3", order=3)
    kaldi_dt.train_mono(
        "data/train", "lang", "mono", num_iters=12, totgauss=100, norm_vars=True, delta_opts="--delta-order=1"
    )
    kaldi_dt.train_deltas(
        60, 150, "data/train", "lang", "mono", "quin", context_opts="--context-width=5 --central-position=2"
    )
    kaldi_dt.train_lda_mllt(
        60,
        150,
        "data/train",
        "lang",
        "quin",
        "lda",
        train_tree=False,
        splice_opts="--left-context=2 --right-context=1",
    )
    assert kaldi_dt.read_tree("lda/tree").context_width == 5 and kaldi_dt.read_matrix("lda/final.mat").shape == (40, 52)
    assert kaldi_dt.train_pmce("data/train", "lang", "lda", "pmce")["used"] == 48
    kaldi_dt.mkgraph("lang3", "pmce", "graph")
    assert kaldi_dt.decode("graph", "data/train", "pmce/decode")["score"]["wer"] < 15


def test_alignments_of_another_topology_are_refused(recipe, command):
    kaldi_dt.prepare_lang(TINY / "data/local/dict", "!SIL", "lang", num_nonsil_states=2)
    command("train-deltas 80 200 data/train lang exp/mono_ali out").refused("topo", "another HMM")


@pytest.mark.parametrize(
    "line", ["train-mono data/train data/lang", "train-sat 80 200 data/train data/lang exp/tri2_ali"]
)
def test_transcripts_without_speech_are_refused_before_training(recipe, command, line):
    Path("data/train/text").write_text("".join(f"{key} !SIL\n" for key in text_table("data/train/text")))
    command(line, "out").refused("data/train/text", "no speech", "!SIL")
    assert not Path("out/final.mdl").exists()


def test_full_mat_is_the_lda_with_all_its_rows_and_goes_with_the_alignments(recipe, command):
    Path("exp/tri1_ali/cmvn_opts").write_text("--norm-vars=true\n")
    ended = command("train-lda-mllt --num-iters 2 --dim 20 80 200 data/train data/lang exp/tri1_ali lda")
    assert "(--norm-vars=true) are not used" in ended.out + ended.err
    kaldi_dt.align("data/train", "data/lang", "lda", "ali")
    full = kaldi_dt.read_matrix("ali/full.mat")
    assert np.linalg.matrix_rank(full) == 117 and np.array_equal(full[:20], kaldi_dt.read_matrix("ali/final.mat"))
