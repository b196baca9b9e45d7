"""P-MCE's criteria as train-pmce builds them: the fixed paths against the exact likelihoods, and both as gradients."""

from dataclasses import replace

import kaldialign
import numpy as np
import pytest
from scipy.special import logit

from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.pmce import criterion as fixed_paths
from kaldi_dt.pmce import likelihoods
from kaldi_dt.pmce.criterion import Pmce
from kaldi_dt.pmce.exact_criterion import ExactPmce, Strings
from kaldi_dt.pmce.lattice_edits import lattice_edits
from kaldi_dt.pmce.likelihoods import WindowPruning, log_ratios
from kaldi_dt.pmce.tokens import Tokens
from kaldi_dt.stages.discriminative.train_pmce import pmce_system, training_words
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.trainers.pmce import PAPER, PmceSettings, pmce_method
from kaldi_dt.training.loop import accumulate, iterate
from tests.naive import string_loglike
from tests.pmce.test_competitors import edits_of, strings_of
from tests.pmce.test_likelihoods import EXACT
from tests.tiny import dense, text_table
from tests.training.test_criteria import ListCorpus, training_utterances


def method_of(preset="best", phone_map="", **settings):
    inputs = Inputs("data/train", "data/lang", "exp/tri1_ali", None)
    chosen = replace(PAPER if preset == "paper" else PmceSettings(), **settings)
    return pmce_method(pmce_system(inputs, phone_map), training_words(inputs), chosen)


def prepared_by(criterion, tri1, lattices=True):
    corpus = ListCorpus(training_utterances(tri1))
    corpus.rewrite(lambda utterance: utterance if lattices else utterance._replace(lattice=None), "")
    criterion.prepare(corpus, tri1.model.gmms)
    return corpus


def prepared(tri1, lattices=True, pruning=None, **options):
    """The exact criterion, whose utterances keep their competitors' phones."""
    search = method_of(**options).criterion.search
    pruning = pruning or WindowPruning(beam=50.0)
    criterion = ExactPmce(search, options.get("damping", "denominator"), pruning)
    return criterion, prepared_by(criterion, tri1, lattices).utterances


def test_gaussians_get_total_likelihoods_only_with_the_papers_settings():
    kinds = [type(method_of(**options).criterion) for options in ({}, {"preset": "paper"}, {"damping": "frames"})]
    assert kinds == [Pmce, ExactPmce, ExactPmce]


def test_the_default_runs_no_forward_backward_and_an_iteration_no_search(tri1, monkeypatch):
    monkeypatch.setattr(likelihoods, "forward_backward", None)
    method = method_of()
    corpus = prepared_by(method.criterion, tri1)
    monkeypatch.setattr("kaldi_dt.pmce.search.best_paths", None)
    assert iterate(tri1.model.gmms, method.criterion, method.update, corpus, 0, "")[1]["loss"] > 0


@pytest.mark.parametrize("units", ["phones", "words"])
def test_the_fixed_paths_ask_for_the_step_of_the_exact_likelihoods(tri1, units):
    gmms, method = tri1.model.gmms, method_of(units=units)
    exact = ExactPmce(method.criterion.search, "denominator", WindowPruning())
    corpora = [(criterion, prepared_by(criterion, tri1)) for criterion in (method.criterion, exact)]
    ours, theirs = (iterate(gmms, criterion, method.update, corpus, 0, "")[0] for criterion, corpus in corpora)
    steps = [((each.means - gmms.means) / np.sqrt(gmms.variances)).ravel() for each in (ours, theirs)]
    assert np.corrcoef(steps)[0, 1] > 0.8

    before, after_ours, after_theirs = (accumulate(each, *corpora[1], "").sums["loss"] for each in (gmms, ours, theirs))
    assert before - after_ours > 0.8 * (before - after_theirs) > 0


@pytest.mark.parametrize("is_exact", [False, True])
def test_posteriors_are_the_gradient_of_the_loss(tri1, monkeypatch, is_exact):
    monkeypatch.setattr(fixed_paths, "_MIN_WEIGHT", 0.0)
    criterion = method_of(units="phones").criterion
    if is_exact:
        criterion = ExactPmce(criterion.search, "denominator", EXACT)  # A beam would make the loss jump.
    for utterance in prepared_by(criterion, tri1).utterances[:4]:
        loglikes = tri1.model.gmms.loglikes(utterance.feats)
        posteriors = dense(*criterion(utterance, dense_scores(loglikes)).posteriors, loglikes.shape)
        gradient = -0.1 * criterion.search.loss.slope / 4 * posteriors
        step = 0.05 * gradient / np.abs(gradient).max()
        up, down = (criterion(utterance, dense_scores(loglikes + sign * step)).sums["loss"] for sign in (1, -1))
        assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=0.02)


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
        _, segments, chosen = utterance.prepared
        edits = edits_of(lattice_edits(tri1.lattices[utterance.key], tri1.model.transitions.ids, segments, 0.1, 10))
        for first, end, new in edits_of(chosen):
            own = [e for e in edits if e[:2] == (first, end) and len(e[2]) == 1]
            if own := [e for e in own if phones.bases[e[2][0]] != phones.bases[segments.phones[first]]]:
                assert (first, end, new) in own
                offered += 1
    assert offered > 50


def test_the_papers_damping_is_equation_7(tri1):
    """D / 4 is the sum over tokens of p(S) (p(S) * the reference's occupancy + p(s1) * the competitor's)."""
    criterion, utterances = prepared(tri1, pruning=EXACT, preset="paper", damping="paper", likelihood_scale=1)
    utterance = min(utterances, key=lambda utterance: len(utterance.feats))
    _, segments, competitors = utterance.prepared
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
        criterion.search.hmms.plain, criterion.reference(utterance, dense_scores(loglikes)), competitors
    )
    competitor = competitors.select(np.array([ratios.argmax()]))
    total, occupancy = total_and_occupancy(reference)
    competitor_total, competitor_occupancy = total_and_occupancy(strings_of(competitor, reference)[0])
    prior, zero = np.float32([logit(0.4) - (competitor_total - total)]), np.zeros(1, np.int32)
    tokens = Tokens(len(reference), zero, prior, np.float32([0]), zero, zero)
    strings = Strings(tokens, segments, competitor._replace(priors=prior))
    outcome = criterion(utterance.with_prepared(strings), dense_scores(loglikes))

    expected = (len(reference) - 1) * occupancy + 0.6 * (0.6 * occupancy + 0.4 * competitor_occupancy)
    assert (dense(*outcome.damping, loglikes.shape) * direction).sum() / 4 == pytest.approx(expected, abs=0.02)
    assert 0.6 * 0.4 * abs(competitor_occupancy - occupancy) > 0.2  # The competitor's term is well above the tolerance.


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


def test_only_wrong_tokens_keep_their_competitors(tri1):
    def wrong_and_all(**options):
        criterion = Pmce(method_of(preset="paper", **options).criterion.search)
        utterances = prepared_by(criterion, tri1).utterances
        wrong = sum(criterion(each, tri1.scores(each.key)).sums["errors"] for each in utterances)
        return wrong, sum(len(set(each.prepared.tokens.owners.tolist())) for each in utterances)

    wrong, everything = wrong_and_all()
    assert 0 < wrong < everything
    assert wrong_and_all(tokens="wrong") == (wrong, wrong)


def test_a_competitor_gets_a_margin_for_each_phone_that_differs(tri1):
    phones = LangDir("data/lang").phone_set
    sizes = set()
    for utterance in prepared(tri1, edit_margin=2.0)[1][:8]:
        tokens, segments, competitors = utterance.prepared
        margins = tokens.margins
        reference = phones.bases[segments.phones].tolist()
        for string, margin in zip(strings_of(competitors, segments.phones), margins, strict=True):
            if 1 not in set(reference) ^ set(phones.bases[list(string)].tolist()):
                spoken = [[base for base in each if base != 1] for each in (reference, phones.bases[list(string)])]
                assert margin >= 2 * kaldialign.edit_distance(*spoken)["total"] > 0
        sizes |= set(margins.tolist())
    assert {2.0, 4.0} <= sizes
