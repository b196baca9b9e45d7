from dataclasses import replace
from pathlib import Path

import kaldialign
import numpy as np
import pytest
from scipy.special import logit

import kaldi_dt
from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.pmce.lattice_edits import lattice_edits
from kaldi_dt.pmce.likelihoods import log_ratios
from kaldi_dt.stages.discriminative.inputs import Inputs
from kaldi_dt.stages.discriminative.pmce_method import pmce_method
from kaldi_dt.stages.discriminative.pmce_options import TrainPmceOptions
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.loop import accumulate
from tests.pmce.test_competitors import edits_of, strings_of
from tests.pmce.test_likelihoods import EXACT
from tests.tiny import dense, text_table
from tests.training.test_criteria import ListCorpus, training_utterances
from tests.twins import string_loglike


def prepared(tri1, lattices=True, **options):
    criterion = pmce_method(
        Inputs("data/train", "data/lang", "exp/tri1_ali", None), TrainPmceOptions.build(options)
    ).criterion
    corpus = ListCorpus(training_utterances(tri1))
    corpus.rewrite(lambda utterance: utterance if lattices else utterance._replace(lattice=None), "")
    criterion.prepare(corpus, tri1.model.gmms)
    return criterion, corpus.utterances


@pytest.mark.parametrize("system", ["mono", "tri1", "tri2", "tri3"])
@pytest.mark.parametrize("options", [{}, {"units": "phones"}, {"preset": "paper"}], ids=str)
@pytest.mark.parametrize("lattices", [True, False])
def test_the_loss_falls_and_the_directory_is_complete(tmp_path, system, options, lattices):
    results = kaldi_dt.train_pmce(
        "data/train",
        "data/lang",
        f"exp/{system}_ali",
        f"exp/{system}_denlats" if lattices else None,
        tmp_path,
        num_iters=2,
        **options,
    )
    first, second = results["iterations"]
    assert second["loss"] < 0.97 * first["loss"]
    assert first["tokens"] > first["token_errors"]
    assert {path.name for path in Path(f"exp/{system}_mmi").iterdir()} <= {path.name for path in tmp_path.iterdir()}


def test_the_loss_and_the_token_errors_fall_on_held_out_data(recipe):
    kaldi_dt.train_pmce("data/train", "data/lang", "exp/mono_ali", "exp/new", num_iters=3)
    kaldi_dt.align("data/test", "data/lang", "exp/mono_ali", "exp/test_ali", nj=1)
    inputs = Inputs("data/test", "data/lang", "exp/test_ali", None)
    alignments = dict(kaldi_dt.read_alignments("exp/test_ali/ali.1.gz"))
    corpus = ListCorpus(
        Utterance(key, feats, alignments[key], inputs.transcripts[key])
        for key, feats in kaldi_dt.read_model_features("data/test", "exp/test_ali")
    )
    criterion = pmce_method(inputs, TrainPmceOptions()).criterion
    criterion.prepare(corpus, inputs.ali.model.gmms)
    before, after = (
        accumulate(kaldi_dt.read_model(f"exp/new/{name}.mdl").gmms, criterion, corpus, "").sums
        for name in ("0", "final")
    )
    assert after["loss"] < 0.95 * before["loss"]
    assert after["errors"] < before["errors"]


def test_training_errors_fall(recipe):
    kaldi_dt.train_pmce("data/train", "data/lang", "exp/mono_ali", "exp/new")
    before, after = (
        kaldi_dt.decode("exp/mono/graph", "data/train", f"exp/{name}/d")["score"]["errors"] for name in ("mono", "new")
    )
    assert after < before


@pytest.mark.parametrize("lattices", [True, False])
def test_the_paper_has_one_substitution_for_each_phone(tri1, lattices):
    phones, found = text_table("expected/ali_phones.txt"), []
    for utterance in prepared(tri1, lattices, preset="paper")[1]:
        edits = edits_of(utterance.prepared.competitors)
        assert all(end == first + 1 and len(new) == 1 for first, end, new in edits)
        assert len({first for first, _, _ in edits}) == len(edits)
        found.append(len(edits) / len(phones[utterance.key][::3]))
    assert np.mean(found) > 0.9  # The rest have no competitor with a likelihood that a double can hold.


def test_the_papers_competitor_is_the_lattices_where_that_has_one(tri1):
    phones, offered = LangDir("data/lang").phone_set, 0
    for utterance in prepared(tri1, preset="paper")[1]:
        segments, chosen, _ = utterance.prepared
        edits = edits_of(lattice_edits(tri1.lattices[utterance.key], tri1.model.transitions.ids, segments, 0.1, 10))
        for first, end, new in edits_of(chosen):
            own = [e for e in edits if e[:2] == (first, end) and len(e[2]) == 1]
            if own := [e for e in own if phones.bases[e[2][0]] != phones.bases[segments.phones[first]]]:
                assert (first, end, new) in own
                offered += 1
    assert offered > 50


def test_the_papers_damping_is_equation_7(tri1):
    """D / 4 is the sum over tokens of p(S) (p(S) * the reference's occupancy + p(s1) * the competitor's)."""
    criterion, utterances = prepared(tri1, preset="paper", damping="paper", likelihood_scale=1)
    criterion.search._pruning = EXACT
    utterance = min(utterances, key=lambda utterance: len(utterance.feats))
    segments, competitors, _ = utterance.prepared
    reference = segments.phones.tolist()
    loglikes = tri1.model.gmms.loglikes(utterance.feats).astype(float)
    # The direction is 1 on the alignment's pdfs, so a projection on it counts the frames that agree with those.
    direction = np.zeros(loglikes.shape)
    direction[np.arange(len(loglikes)), tri1.model.transitions.ids.pdf[utterance.alignment]] = 1

    def total_and_occupancy(phones):
        """A string's log-likelihood, and its derivative along `direction`, which is the occupancy's projection."""
        up, down = (
            string_loglike(tri1.tree, tri1.model.transitions, phones, loglikes + step * direction)
            for step in (1e-4, -1e-4)
        )
        return (up + down) / 2, (up - down) / 2e-4

    # At the paper's scale p(s1) is nearly always 0. So one competitor is kept, with a prior that makes it 0.4.
    ratios = log_ratios(
        criterion.search.hmms, criterion.search.reference(utterance, segments, dense_scores(loglikes)), competitors
    )
    competitor = competitors.select(np.array([ratios.argmax()]))
    total, occupancy = total_and_occupancy(reference)
    competitor_total, competitor_occupancy = total_and_occupancy(strings_of(competitor, reference)[0])
    competitor.priors[:] = logit(0.4) - (competitor_total - total)
    outcome = criterion(utterance.with_prepared((segments, competitor, np.zeros(1))), dense_scores(loglikes))

    expected = (len(reference) - 1) * occupancy + 0.6 * (0.6 * occupancy + 0.4 * competitor_occupancy)
    assert (dense(*outcome.damping, loglikes.shape) * direction).sum() / 4 == pytest.approx(expected, abs=0.02)
    assert 0.6 * 0.4 * abs(competitor_occupancy - occupancy) > 0.2  # The competitor's term is well above the tolerance.


def test_default_is_another_name_for_the_best_preset():
    options = TrainPmceOptions
    assert replace(options.build({"preset": "default"}), preset="best") == options.build({})


def test_posteriors_are_the_gradient_of_the_loss(tri1):
    criterion, utterances = prepared(tri1, units="phones")
    criterion.search._pruning = EXACT  # A competitor that crosses the beam would make the loss jump.
    for utterance in utterances[:4]:
        loglikes = tri1.model.gmms.loglikes(utterance.feats)
        gradient = (
            -0.1
            * criterion.search.loss.slope
            / 4
            * dense(*criterion(utterance, dense_scores(loglikes)).posteriors, loglikes.shape)
        )
        step = 0.05 * gradient / np.abs(gradient).max()
        up, down = (criterion(utterance, dense_scores(loglikes + sign * step)).sums["loss"] for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=0.02)


@pytest.mark.parametrize("units", ["phones", "words"])
def test_phones_scored_as_one_never_compete(tri1, tmp_path, units):
    (tmp_path / "map").write_text("M N\n")
    phones = LangDir("data/lang").phone_set

    def differing_only_in_nasals(**options):
        def spell(string):
            return "".join(phones.base_names[phones.bases[phone]] for phone in string).replace("M", "N")

        edits = [
            (u.prepared.segments.phones[a:b], new)
            for u in prepared(tri1, units=units, **options)[1]
            for a, b, new in edits_of(u.prepared.competitors)
        ]
        return sum(spell(old) == spell(new) for old, new in edits)

    assert differing_only_in_nasals(phone_map=tmp_path / "map") == 0 < differing_only_in_nasals()


def test_a_phone_map_for_other_phones_is_refused(tmp_path, command):
    (tmp_path / "map").write_text("ao aa\n")
    command("train-pmce data/train data/lang exp/tri1_ali", tmp_path / "out", "--phone-map", tmp_path / "map").refused(
        "map", "none of the phones"
    )


def test_only_wrong_tokens_keep_their_competitors(tri1):
    def wrong_and_all(criterion, utterances):
        wrong = sum(criterion(each, tri1.scores(each.key)).sums["errors"] for each in utterances)
        tokens = [each.prepared.competitors.tokens(len(each.prepared.segments.phones)) for each in utterances]
        return wrong, sum(len(set(each.tolist())) for each in tokens)

    wrong, everything = wrong_and_all(*prepared(tri1, preset="paper"))
    assert 0 < wrong < everything
    assert wrong_and_all(*prepared(tri1, preset="paper", tokens="wrong")) == (wrong, wrong)


def test_a_competitor_gets_a_margin_for_each_phone_that_differs(tri1):
    phones = LangDir("data/lang").phone_set
    sizes = set()
    for utterance in prepared(tri1, edit_margin=2.0)[1][:8]:
        segments, competitors, margins = utterance.prepared
        reference = phones.bases[segments.phones].tolist()
        for string, margin in zip(strings_of(competitors, segments.phones), margins, strict=True):
            if 1 not in set(reference) ^ set(phones.bases[list(string)].tolist()):
                spoken = [[base for base in each if base != 1] for each in (reference, phones.bases[list(string)])]
                assert margin >= 2 * kaldialign.edit_distance(*spoken)["total"] > 0
        sizes |= set(margins.tolist())
    assert {2.0, 4.0} <= sizes


ARGUMENTS = ("data/train", "data/lang", "exp/tri1_ali")
RECKLESS = {"tau": 0, "variance_tau": 0, "shared_tau": 0, "damping_growth": 1, "mean_loss": 0.6}


def test_training_stops_when_the_held_out_speech_gets_worse_unless_it_is_told_how_long_to_go_on(tmp_path):
    results = kaldi_dt.train_pmce(*ARGUMENTS, tmp_path, **RECKLESS)
    done, last = len(results["iterations"]), results["iterations"][-1]
    assert done < 6 and results["final_iteration"] == done - 1
    assert last["held_out_loss_after"] > last["held_out_loss"]
    kept = (tmp_path / f"{done - 1}.mdl").read_bytes()
    assert (tmp_path / "final.mdl").read_bytes() == kept == (tmp_path / "6.mdl").read_bytes()

    results = kaldi_dt.train_pmce(*ARGUMENTS, tmp_path, **RECKLESS, num_iters=6)
    assert len(results["iterations"]) == results["final_iteration"] == 6


def test_the_held_out_speech_is_trained_on_too(tmp_path):
    judged = kaldi_dt.train_pmce(*ARGUMENTS, tmp_path / "judged", num_iters=1)
    chosen = judged["iterations"][0]["shared_tau"]
    kaldi_dt.train_pmce(*ARGUMENTS, tmp_path / "plain", num_iters=1, held_out=0, shared_tau=chosen)
    first, second = (kaldi_dt.read_model(tmp_path / name / "final.mdl").gmms for name in ("judged", "plain"))
    np.testing.assert_allclose(first.means, second.means, atol=1e-4)
