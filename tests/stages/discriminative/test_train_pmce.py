from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import logit

import kaldi_dt
from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.pmce.lattice_edits import lattice_edits
from kaldi_dt.pmce.likelihoods import log_ratios
from kaldi_dt.stages.discriminative import train_pmce
from kaldi_dt.stages.discriminative.training_loop import Inputs
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.loop import accumulate
from tests.pmce.test_competitors import edits_of, strings_of
from tests.pmce.test_likelihoods import EXACT
from tests.tiny import dense, text_table
from tests.training.test_criteria import ListCorpus, training_utterances
from tests.twins import string_loglike


def prepared(tri1, lattices=True, **options):
    criterion = train_pmce._method(
        Inputs("data/train", "data/lang", "exp/tri1_ali", None), train_pmce.TrainPmceOptions.build(options)
    ).criterion
    corpus = ListCorpus(training_utterances(tri1))
    corpus.rewrite(lambda utterance: utterance if lattices else utterance._replace(lattice=None), "")
    criterion.prepare(corpus, tri1.model.gmms)
    return criterion, corpus.utterances


@pytest.mark.parametrize("system", ["mono", "tri1", "tri2", "tri3"])
# The paper's D is so large that its steps are tiny: this shows their direction, and not that they are of use.
@pytest.mark.parametrize(
    ("options", "least_fall"), [({}, 0.05), ({"units": "phones"}, 0.05), ({"preset": "paper"}, 0.002)], ids=str
)
@pytest.mark.parametrize("lattices", [True, False])
def test_the_loss_falls_and_the_directory_is_complete(tmp_path, system, options, least_fall, lattices):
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
    assert second["loss"] < (1 - least_fall) * first["loss"]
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
    criterion = train_pmce._method(inputs, train_pmce.TrainPmceOptions()).criterion
    criterion.prepare(corpus, inputs.model.gmms)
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
        segments, chosen = utterance.prepared
        edits = edits_of(lattice_edits(tri1.lattices[utterance.key], tri1.model.transitions.ids, segments, 0.1, 10))
        for first, end, new in edits_of(chosen):
            own = [e for e in edits if e[:2] == (first, end) and len(e[2]) == 1]
            if own := [e for e in own if phones.bases[e[2][0]] != phones.bases[segments.phones[first]]]:
                assert (first, end, new) in own
                offered += 1
    assert offered > 50


def test_the_papers_damping_is_equation_7(tri1):
    """D / 4 is the sum over tokens of p(S) (p(S) * the reference's occupancy + p(s1) * the competitor's)."""
    criterion, utterances = prepared(tri1, preset="paper")
    criterion.search._pruning = EXACT
    utterance = min(utterances, key=lambda utterance: len(utterance.feats))
    segments, competitors = utterance.prepared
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
    outcome = criterion(utterance.with_prepared((segments, competitor)), dense_scores(loglikes))

    expected = (len(reference) - 1) * occupancy + 0.6 * (0.6 * occupancy + 0.4 * competitor_occupancy)
    assert (dense(*outcome.damping, loglikes.shape) * direction).sum() / 4 == pytest.approx(expected, abs=0.02)
    assert 0.6 * 0.4 * abs(competitor_occupancy - occupancy) > 0.2  # The competitor's term is well above the tolerance.


def test_default_is_another_name_for_the_best_preset():
    options = train_pmce.TrainPmceOptions
    assert replace(options.build({"preset": "default"}), preset="best") == options.build({})


def test_posteriors_are_the_gradient_of_the_loss(tri1):
    criterion, utterances = prepared(tri1, units="phones")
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
        assert (up - down) / 2 == pytest.approx((gradient * step).sum(), rel=0.05)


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
