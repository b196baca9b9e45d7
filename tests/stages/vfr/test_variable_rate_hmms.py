"""The HMM stages and `classify` on data whose frames are not 10 ms apart."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.acoustic.scorer import dense_scores, loglike_matrix
from kaldi_dt.corpus.frame_labels import frame_source
from kaldi_dt.io.models.vfr_models import Selectors, read_crf, write_selectors
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.recognition.decoding import load_graph
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.vfr.selector import Selector
from tests.tiny import TINY, text_table


@pytest.fixture(scope="module")
def vfr(tmp_path_factory):
    """The tiny training data at a variable rate."""
    folder, selector = tmp_path_factory.mktemp("vfr"), Selector(np.full(20, 0.05), -30.0, -0.2)
    write_selectors(folder, Selectors({"ml": selector, "mce": selector}, {"ml": 0.008, "mce": 0.008}, False, "mce"))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        made = kaldi_dt.make_vfr_feats("data/train", folder, folder / "data", mfcc_config="conf/mfcc.conf")
    assert 115 < made["frames_per_second"] < 185
    return folder / "data"


def predictions(folder):
    """Rows of key, start, length, reference and hypothesis."""
    return [line.split()[:5] for line in (folder / "predictions.txt").read_text().splitlines()]


def test_the_decoder_weights_scores_and_transitions_by_duration(tri1):
    key, transitions = next(iter(tri1.feats)), tri1.model.transitions
    graph, plain = load_graph(Path("exp/tri1/graph"), transitions, Path("exp/tri1")), loglike_matrix(tri1.scores(key))
    assert graph.self_loop_scale == pytest.approx(0.1, rel=1e-3)
    shares = np.random.default_rng(0).choice([0.5, 1.0, 1.5], len(plain)).astype(np.float32)
    for scores in (tri1.scores(key), dense_scores(plain)):
        assert np.allclose(loglike_matrix(scores.with_frame_weights(shares)), plain * shares[:, None])

    ids, frames = graph.transition_ids, np.arange(len(plain))
    src = np.repeat(np.arange(len(graph.states)), graph.states["end"] - graph.states["first"])
    arcs, emits, best = graph.arcs, ids != 0, np.where(np.arange(len(graph.states)) == graph.start, 0, np.inf)
    for t in [*frames, None]:
        for _ in range(graph.states["level"].max()):
            np.minimum.at(best, arcs["dst"][~emits], (best[src] + arcs["cost"])[~emits])
        if t is not None:
            steps = np.where(
                transitions.ids.is_self_loop[ids], arcs["cost"] * shares[t], arcs["cost"] - 0.1 * np.log(shares[t])
            )
            costs, best = best[src] + steps - 0.1 * shares[t] * plain[t, arcs["pdf"]], np.full_like(best, np.inf)
            np.minimum.at(best, arcs["dst"][emits], costs[emits])
    lattice = Decoder(Beams(0.1, 100.0, 0.0)).decode(graph, tri1.scores(key).with_frame_weights(shares)).lattice
    assert len(best_path(lattice, 0.1).transition_ids) == lattice.num_frames == len(plain)
    assert lattice.costs(0.1).sum() == pytest.approx((best + graph.finals).min(), abs=0.01)


def test_a_model_is_trained_from_ordinary_alignments_and_decodes(vfr, tmp_path):
    model, schedule = tmp_path / "tri", {"num_iters": 4, "max_iter_inc": 2, "realign_iters": "2"}
    errors = []
    for data, exp in ((vfr, model), ("data/train", tmp_path / "fixed")):
        assert kaldi_dt.train_deltas(60, 120, data, "data/lang", "exp/mono_ali", exp, **schedule)["used"] == 48
        assert kaldi_dt.read_model(exp / "final.mdl").gmms.dim == 39
        kaldi_dt.mkgraph("data/lang_test", exp, exp / "graph")
        errors.append(kaldi_dt.decode(exp / "graph", data, exp / "decode", acwt=0.1)["score"]["wer"])
    assert errors[0] < errors[1] + 10

    # Segments are reported on the 10 ms grid, from an ordinary alignment and from one at the data's own rate.
    plain = kaldi_dt.classify("data/train", "data/lang", "exp/mono_ali", tmp_path / "fixed", tmp_path / "plain")
    ours = kaldi_dt.classify(vfr, "data/lang", "exp/mono_ali", model, tmp_path / "a", baseline=tmp_path / "plain")
    assert [row[:4] for row in predictions(tmp_path / "a")] == [row[:4] for row in predictions(tmp_path / "plain")]
    # The same audio and training at 10 ms is the control.
    assert ours["accuracy"] == pytest.approx(plain["accuracy"], abs=3)
    kaldi_dt.classify(vfr, "data/lang", model, model, tmp_path / "b")
    ends = {key: [str(int(a) + int(b))] for key, (a, b, *_) in text_table(tmp_path / "b/predictions.txt").items()}
    assert ends == text_table("data/train/utt2num_frames")


def test_likelihoods_are_weighted_by_the_table_of_times(vfr, tmp_path):
    shutil.copytree("exp/mono", tmp_path / "mono", ignore=shutil.ignore_patterns("graph", "decode*"))
    (tmp_path / "mono/delta_opts").write_text("--delta-order=0")
    kaldi_dt.compute_loglikes(tmp_path / "mono", vfr, tmp_path / "out.ark")
    key, feats = next(kaldi_dt.read_model_features(vfr, tmp_path / "mono"))
    shares = dict(kaldi_dt.read_features(vfr / "frame_times.scp"))[key][:, 1:] / 0.008
    expected = shares * loglike_matrix(kaldi_dt.read_model("exp/mono/final.mdl").gmms.score(feats))
    assert np.allclose(dict(kaldi_dt.read_features(tmp_path / "out.ark"))[key], expected, rtol=1e-5)


def test_a_crf_classifies_every_10_ms_at_any_rate(vfr, tmp_path):
    kaldi_dt.train_crf(vfr, "data/lang", "exp/mono_ali", tmp_path / "crf", num_iters=5)
    frames = sum(int(count) for (count,) in text_table("data/train/utt2num_frames").values())
    ours = kaldi_dt.classify(vfr, "data/lang", "exp/mono_ali", tmp_path / "crf", tmp_path / "a")
    assert ours["segments"] == frames

    # The hypothesis for each 10 ms is the phone with the most posterior mass in that time.
    recogniser = read_crf(tmp_path / "crf")
    source = frame_source(vfr)
    key, feats = next(source.read(source.keys))
    starts, durations = dict(kaldi_dt.read_features(vfr / "frame_times.scp"))[key].astype(float).T
    ends = starts + durations
    posteriors = recogniser.crf.phone_posteriors(recogniser.timing.frames(feats, np.append(starts, ends[-1])))
    expected = []
    for frame in range(round(ends[-1] / 0.01)):
        overlaps = np.maximum(np.minimum(ends, 0.01 * (frame + 1)) - np.maximum(starts, 0.01 * frame), 0)
        expected.append(recogniser.phones[(overlaps @ posteriors).argmax()])
    assert [row[4] for row in predictions(tmp_path / "a") if row[0] == key] == expected

    kaldi_dt.retime_ali("data/train", "exp/mono_ali", vfr, tmp_path / "ali")
    own = kaldi_dt.classify(vfr, "data/lang", tmp_path / "ali", tmp_path / "crf", tmp_path / "b")
    assert own["segments"] == frames and own["accuracy"] == pytest.approx(ours["accuracy"], abs=1)
