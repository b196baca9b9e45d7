"""train-schmm, train-tpc and shrink-tpc on the tiny corpus, and the other stages on what they write."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logsumexp

import kaldi_dt
from kaldi_dt.evaluation.plots.polynomial_tree import trade_off_figure
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.system.system import load_system
from kaldi_dt.trainers import semi_continuous
from kaldi_dt.trees.polynomial.gaussians import Codebook
from tests.test_with_kaldi import kaldi  # noqa: F401
from tests.test_with_kaldi import pytestmark as needs_kaldi
from tests.tiny import TINY, text_table
from tests.trees.polynomial.test_polynomial import naive_posteriors, terms_of

INPUTS = ("data/train", "data/lang", "exp/tri1_ali")
SMALL = {"dim": 12, "codebook_size": 16, "num_classes": 20, "trial": False}


@pytest.fixture(scope="module")
def exp(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exp")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        kaldi_dt.train_schmm(*INPUTS, folder / "schmm", **SMALL)
        kaldi_dt.train_tpc(*INPUTS, folder / "tpc", num_threads=2, **SMALL)
        kaldi_dt.train_tpc(*INPUTS, folder / "paper", preset="paper", schmm_dir=folder / "schmm", **SMALL)
    return folder


def frame_accuracy(folder, tri1):
    system = load_system(Path(folder))
    pdfs, feats = system.transitions.ids.pdf, dict(kaldi_dt.read_model_features("data/train", folder))
    return np.concatenate(
        [system.scorer.score(feats[key]).dense.argmax(axis=1) == pdfs[tri1.alignments[key]] for key in feats]
    ).mean()


def decoded(folder):
    return kaldi_dt.decode("exp/tri1/graph", "data/test", folder / "decode", acwt=0.1)


def naive_loglikes(model, feats):
    """In float64, a frame and a node at a time."""
    if isinstance(model.classifier, Codebook):
        codewords = terms_of(feats) @ model.classifier.coefficients.T
    else:
        posteriors = np.array([naive_posteriors(model.tree, terms)[0] for terms in terms_of(feats)])
        codewords = np.log(posteriors / model.tree.priors)
    return model.scale * logsumexp(codewords[:, None], b=model.emissions.vectors(), axis=2)


def naive_viterbi(fst, pdf_of_id, loglikes):
    """The transition-ids of the best path through the whole graph, at acoustic scale 0.1."""
    arcs = list(zip(fst.src.tolist(), fst.dst.tolist(), fst.ilabels.tolist(), fst.costs.tolist(), strict=True))

    def relax(tokens, state, cost, path):
        if state not in tokens or cost < tokens[state][0]:
            tokens[state] = (cost, path)
            for dst, arc_cost in epsilons.get(state, ()):
                relax(tokens, dst, cost + arc_cost, path)

    epsilons = {}
    for src, dst, label, cost in arcs:
        if not label:
            epsilons.setdefault(src, []).append((dst, cost))
    tokens = {}
    relax(tokens, fst.start, 0.0, ())
    for frame in loglikes[:, pdf_of_id].tolist():
        previous, tokens = tokens, {}
        for src, dst, label, cost in arcs:
            if label and src in previous:
                total, path = previous[src]
                relax(tokens, dst, total + cost - 0.1 * frame[label], (*path, label))
    return list(min((cost + fst.finals[state], path) for state, (cost, path) in tokens.items())[1])


def assert_decodes_as_the_naive_references(folder, out):
    """The stored model's scores of one test utterance, and its best path."""
    system = load_system(folder)
    key, feats = next(iter(kaldi_dt.read_model_features("data/test", folder)))
    expected = naive_loglikes(system.scorer, feats)
    kaldi_dt.compute_loglikes(folder, "data/test", f"ark:{out}/loglikes.ark")
    np.testing.assert_allclose(dict(kaldi_dt.read_features(f"{out}/loglikes.ark"))[key], expected, atol=0.02)
    kaldi_dt.decode("exp/tri1/graph", "data/test", folder / "wide", acwt=0.1, beam=100, lattice_beam=0.5, nj=1)
    found = best_path(dict(kaldi_dt.read_lattices(folder / "wide/lat.1.gz"))[key], 0.1).transition_ids
    assert found.tolist() == naive_viterbi(read_fst("exp/tri1/graph/HCLG.fst"), system.transitions.ids.pdf, expected)


@pytest.mark.parametrize("name", ["schmm", "tpc", "paper"])
def test_each_system_decodes_as_the_naive_references(exp, name, tmp_path):
    assert_decodes_as_the_naive_references(exp / name, tmp_path)


@pytest.mark.parametrize("name", ["schmm", "tpc", "paper"])
def test_each_system_serves_the_stages_that_take_a_scorer(exp, name, tmp_path, tri1):
    folder, results = exp / name, decoded(exp / name)
    assert (0 < results.get("share_of_nodes_evaluated", 0) < 1) == (name != "schmm")
    # Both are measured against Kaldi's alignments of the training data.
    assert kaldi_dt.classify(*INPUTS, folder, tmp_path / "classes")["accuracy"] > 85
    kaldi_dt.align("data/train", "data/lang", folder, tmp_path / "ali", nj=1)
    ours, phone = dict(kaldi_dt.read_alignments(tmp_path / "ali/ali.1.gz")), tri1.model.transitions.ids.phone
    assert np.concatenate([phone[ours[key]] == phone[tri1.alignments[key]] for key in ours]).mean() > 0.85
    kaldi_dt.rescore_lattices("data/test", "data/lang", tmp_path / "ali", folder / "decode", tmp_path / "again")
    assert text_table(tmp_path / "again/hyp.txt") == text_table(folder / "decode/hyp.txt")


@needs_kaldi
@pytest.mark.parametrize("name", ["schmm", "tpc"])
def test_kaldi_decodes_from_the_loglikes(exp, name, kaldi):  # noqa: F811
    decoded(exp / name)
    kaldi_dt.compute_loglikes(exp / name, "data/test", "ark:loglikes.ark")
    kaldi(
        f"latgen-faster-mapped --acoustic-scale=0.1 --lattice-beam=0.5 {exp / name}/final.mdl exp/tri1/graph/HCLG.fst "
        "ark:loglikes.ark ark:/dev/null ark,t:- | utils/int2sym.pl -f 2- data/lang/words.txt > words"
    )
    assert text_table("words") == text_table(exp / name / "decode/hyp.txt")


def test_forward_backward_raises_the_likelihood_and_lda_is_centred(exp):
    results = read_results(exp / "schmm")
    for name in ("first_pass", "second_pass"):
        assert (np.diff([row["loglike"] for row in results[name]]) > 0).all()
    assert results["codebook_sizes"] == [16] * 4 and results["classes"] == 20 < results["pdfs"]
    feats = np.vstack([own for _, own in kaldi_dt.read_model_features("data/train", exp / "schmm")])
    assert feats.shape[1] == 12 and np.abs(feats.mean(axis=0)).max() < 0.05


def test_one_thread_a_reused_first_pass_and_an_interruption_change_no_byte(exp, tmp_path, monkeypatch):
    def train():
        kaldi_dt.train_tpc(*INPUTS, tmp_path, num_threads=1, schmm_dir=exp / "schmm", **SMALL)

    def fail(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(semi_continuous, "train_first_pass", None)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("kaldi_dt.trees.polynomial.baum_welch.reestimate", fail)
        train()
    assert not (tmp_path / "final.mdl").exists()
    monkeypatch.setattr("kaldi_dt.trees.polynomial.training.fit_tree", None)
    train()
    assert (tmp_path / "schmm.npz").read_bytes() == (exp / "tpc/schmm.npz").read_bytes()


@pytest.mark.parametrize(
    "options",
    [
        {"clustering": "clu1", "weighting": "wei1", "preset": "paper"},
        {"clustering": "clu3", "bits": 6, "num_terms": 40},
    ],
    ids=str,
)
def test_variants_learn_something_else(exp, tmp_path, tri1, options):
    kaldi_dt.train_tpc(*INPUTS, tmp_path, schmm_dir=exp / "schmm", **SMALL, **options)
    usual = frame_accuracy(exp / "tpc", tri1)
    assert 0.6 * usual < frame_accuracy(tmp_path, tri1) != usual


def test_a_model_that_loses_on_held_out_speech_gives_way_to_its_start(exp, tmp_path, command):
    ended = command("train-schmm --dim 1 --num-classes 2 --schmm-dir", exp / "schmm", *INPUTS, tmp_path)
    results = read_results(tmp_path)
    assert results["kept_start"] and results["held_out"]["after"] > results["held_out"]["before"]
    assert "Kept the system of exp/tri1_ali" in ended.out + ended.err and not (tmp_path / "schmm.npz").exists()
    kept, start = (kaldi_dt.read_model(Path(folder, "final.mdl")).gmms for folder in (tmp_path, INPUTS[2]))
    np.testing.assert_allclose(kept.means, start.means, rtol=1e-5)
    kaldi_dt.train_tpc(*INPUTS, tmp_path / "tpc", schmm_dir=tmp_path, **SMALL)
    assert (tmp_path / "tpc/schmm.npz").read_bytes() == (exp / "tpc/schmm.npz").read_bytes()


def test_a_model_that_holds_its_own_is_that_of_all_the_speech(tmp_path):
    inputs, sizes = (*INPUTS[:2], "exp/mono_ali"), {"codebook_size": 16}
    assert not kaldi_dt.train_schmm(*inputs, tmp_path / "tried", **sizes)["kept_start"]
    kaldi_dt.train_schmm(*inputs, tmp_path / "untried", trial=False, **sizes)
    assert (tmp_path / "tried/schmm.npz").read_bytes() == (tmp_path / "untried/schmm.npz").read_bytes()


def test_the_tree_says_what_it_trades(exp, tmp_path, command):
    train = f"train-tpc --dim 2 --num-classes 4 --schmm-dir {exp / 'schmm'}"
    ended = command(train, *INPUTS, tmp_path / "held_out")
    results = read_results(tmp_path / "held_out")
    assert "errors go from {before} to {after}".format(**results["held_out"]) in ended.out + ended.err
    assert results["held_out"]["after"] > results["held_out"]["before"]
    assert results["multiplications"]["tree"] < results["multiplications"]["start"]
    ended = command(train, "--dev-data", "data/test", "--dev-graph", "exp/tri1/graph", *INPUTS, tmp_path / "dev")
    start = kaldi_dt.decode("exp/tri1/graph", "data/test", tmp_path / "start", acwt=0.1, model="exp/tri1/final.mdl")
    assert f"errors go from {start['score']['hyp_txt']['wer']:.2f}% to" in ended.out + ended.err


def test_a_few_frames_of_constant_features_at_the_default_sizes(recipe):
    feats = dict(list(kaldi_dt.read_features("data/train/feats.scp"))[:2])
    flat = {key: np.where(np.arange(own.shape[1]) < 3, own, 1).astype("f4") for key, own in feats.items()}
    kaldi_dt.write_features("ark,scp:few.ark,data/train/feats.scp", flat)
    for stage in (kaldi_dt.train_schmm, kaldi_dt.train_tpc):
        results = stage(*INPUTS, "exp/few")
        assert results["classes"] == 2 and max(results["codebook_sizes"]) < 10
        kaldi_dt.compute_loglikes("exp/few", "data/train", "ark:loglikes.ark")
        assert all(np.isfinite(matrix).all() for _, matrix in kaldi_dt.read_features("loglikes.ark"))


def test_shrinking_meets_each_budget(exp, tmp_path):
    whole = kaldi_dt.shrink_tpc(exp / "tpc", tmp_path / "whole")
    assert (tmp_path / "whole/schmm.npz").read_bytes() == (exp / "tpc/schmm.npz").read_bytes()
    budget = whole["model_bytes"] - 3000
    sized = kaldi_dt.shrink_tpc(exp / "tpc", tmp_path / "sized", max_bytes=budget)
    more = kaldi_dt.shrink_tpc(exp / "tpc", tmp_path / "more", max_nodes=sized["nodes"] + 1)
    assert (tmp_path / "sized/schmm.npz").stat().st_size <= budget < more["model_bytes"]
    small = kaldi_dt.shrink_tpc(tmp_path / "more", tmp_path / "small", max_nodes=12, num_terms=45, bits=8)
    assert small["nodes"] == 12 and small["coefficients"] <= 12 * 45
    assert_decodes_as_the_naive_references(tmp_path / "small", tmp_path)
    kaldi_dt.shrink_tpc(exp / "tpc", tmp_path / "unpruned", branch_threshold=1)
    assert decoded(tmp_path / "unpruned")["share_of_nodes_evaluated"] == pytest.approx(1)


def test_thresholds_are_chosen_on_dev(exp, tmp_path):
    results = kaldi_dt.shrink_tpc(exp / "paper", tmp_path, dev_data="data/test", dev_graph="exp/tri1/graph")
    dev, again = results["dev"], decoded(tmp_path)
    for name in ("branch_threshold", "range_threshold"):
        chosen = next(row for row in dev[f"{name}s"] if row[name] == results[name])
        assert chosen["errors"] == min(row["errors"] for row in dev[f"{name}s"])
    assert again["score"]["hyp_txt"]["errors"] == chosen["errors"] == dev["sizes"][-1]["errors"]
    assert again["share_of_nodes_evaluated"] == pytest.approx(chosen["share_of_nodes_evaluated"])
    figure = trade_off_figure(dev)
    figure.savefig(io.BytesIO(), format="svg")
    assert list(figure.axes[1].lines[0].get_ydata()) == [row["wer"] for row in dev["sizes"]]


def test_the_directory_is_no_gmm_until_one_is_trained_into_it(exp, recipe, command):
    kaldi_dt.align("data/train", "data/lang", exp / "tpc", "ali")
    command("train-weight-tree data/train data/lang ali out").refused("Gaussian mixtures")
    command("train-pmce --discriminate F data/train data/lang ali out").refused("Gaussian mixtures")
    assert kaldi_dt.train_schmm("data/train", "data/lang", "ali", "again", **SMALL)["used"] == 48
    shutil.copyfile("exp/tri1/final.mdl", "again/final.mdl")
    assert load_system(Path("again")).scorer.dim == 39


@pytest.mark.parametrize(
    "options",
    [
        "--bits 20",
        "--branch-threshold 1.1",
        "--range-threshold 1",
        "--dev-data data/test",
    ],
)
def test_bad_options(command, options, tmp_path):
    ended = command(f"train-tpc {options}", *INPUTS, tmp_path)
    assert ended.status == 2 and options.split()[-2] in ended.err


def test_bad_input(exp, command, tmp_path):
    command("shrink-tpc", exp / "schmm", tmp_path).refused("not a tree", exp / "schmm")
    command("shrink-tpc exp/tri1", tmp_path).refused("not a tree")
    command("shrink-tpc --max-bytes 100", exp / "tpc", tmp_path).refused("--max-bytes")
    command("train-tpc --schmm-dir exp/tri1", *INPUTS, tmp_path).refused("first_pass.npz")
    command("train-tpc --schmm-dir", exp / "schmm", *INPUTS[:2], "exp/mono_ali", tmp_path).refused("its states")
    command("train-tpc --dev-data data/test --dev-graph exp/mono/graph", *INPUTS, tmp_path).refused("graph")


@pytest.mark.parametrize(
    ("name", "change", "mention"),
    [
        ("format_version", lambda old: 3, "Upgrade"),
        ("children", lambda old: old[::-1], "damaged"),
        ("codewords", lambda old: old + 1, "damaged"),
        ("entries", lambda old: old[1:], "damaged"),
        ("values", lambda old: old * np.nan, "damaged"),
        ("present", lambda old: old[:-1], "damaged"),
        ("priors", lambda old: old * 0, "damaged"),
        ("settings", lambda old: old + [0, 0, 1000, 0, 0], "damaged"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(exp, command, tmp_path, name, change, mention):
    folder = shutil.copytree(exp / "tpc", tmp_path / "tpc")
    arrays = dict(np.load(folder / "schmm.npz"))
    np.savez(folder / "schmm.npz", **arrays | {name: change(arrays[name])})
    command("compute-loglikes", folder, "data/test", f"ark:{tmp_path}/out").refused("schmm.npz", mention)
