import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import kaldi_dt
from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.lattice import nbest, prune
from kaldi_dt.search.grammar import unigram_costs, word_counts
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.mce import Mce
from kaldi_dt.training.mmi import Mmi
from kaldi_dt.training.mpe import Mpe
from kaldi_dt.training.statistics import Posteriors, Statistics
from tests.naive import all_paths
from tests.tiny import dense, dense_posterior

SILENCE = [1, 2, 3, 4, 5]


def training_utterances(system):
    lang = LangDir("data/lang")
    text = DataDir("data/train").text
    return [
        Utterance(key, feats, system.alignments[key], lang.word_ids(text[key]), system.lattices[key])
        for key, feats in system.feats.items()
    ]


class ListCorpus:
    def __init__(self, utterances):
        self.utterances = list(utterances)

    def map(self, function, title, merge=None):
        return iter([function(self.utterances)])

    def rewrite(self, function, title):
        self.utterances = list(map(function, self.utterances))


def prepared(criterion, system):
    corpus = ListCorpus(training_utterances(system))
    criterion.prepare(corpus, system.model.gmms)
    return corpus.utterances


def mce(system, num_best):
    costs = unigram_costs(word_counts([utterance.words for utterance in training_utterances(system)]))
    return Mce(system.model.transitions, costs, 0.1, num_best, slope=0.5)


@pytest.mark.parametrize(("sign", "name"), [(1, "num"), (-1, "den")])
def test_mmi_accumulators_match_kaldi(tri1, sign, name):
    criterion, gmms = Mmi(tri1.model.transitions.ids, SILENCE, 0.1, 0.0, True, False), tri1.model.gmms
    stats, theirs = Statistics.zeros(gmms), kaldi_dt.read_accumulators(f"expected/mmi_{name}.acc")
    for utterance in prepared(criterion, tri1):
        scores = tri1.scores(utterance.key)
        frames, pdfs, weights = criterion(utterance, scores).posteriors
        stats.accumulate(gmms, scores, Posteriors(frames, pdfs, (sign * weights).clip(0)))
    for ours, expected in (
        (stats.numerator, theirs.occupancy),
        (stats.sum_x, theirs.sum_x),
        (stats.sum_x2, theirs.sum_x2),
    ):
        np.testing.assert_allclose(ours, expected, atol=3e-4 * np.abs(expected).max())


def mpe_by_enumeration(system, key, by_pdf, boost=0.0, never_correct=()):
    """The expected number of correct frames over all paths, and [frame, pdf] its derivative."""
    ids = system.model.transitions.ids
    reference = system.alignments[key]
    paths = all_paths(system.rescored(key))
    strings = np.array([path[2] for path in paths])
    unit = ids.pdf if by_pdf else ids.phone
    phones = ids.phone[strings]
    correct = ((unit[strings] == unit[reference]) & ~np.isin(phones, never_correct)).sum(axis=1)
    errors = ((phones != ids.phone[reference]) & ~np.isin(phones, SILENCE)).sum(axis=1)
    posteriors = softmax(boost * errors - np.array([path[0] for path in paths]))
    expected = posteriors @ correct
    slopes = np.zeros((len(reference), system.model.gmms.num_pdfs))
    for string, weight in zip(strings, posteriors * (correct - expected), strict=True):
        slopes[np.arange(len(reference)), ids.pdf[string]] += weight
    return expected, slopes


@pytest.mark.parametrize("name", ["mpe", "smbr"])
def test_the_enumeration_matches_kaldi(tri1, name):
    # Kaldi's files were made with silence never correct. Neither train_mpe.sh nor train-mpe counts so.
    for key, posterior in list(kaldi_dt.read_posteriors(f"expected/post_{name}.gz"))[:12]:
        theirs = dense_posterior(posterior, tri1.model.transitions.ids.pdf, tri1.model.gmms.num_pdfs)
        ours = mpe_by_enumeration(tri1, key, name == "smbr", never_correct=SILENCE)[1]
        np.testing.assert_allclose(ours, theirs, atol=5e-3)


@pytest.mark.parametrize("boost", [0.0, 0.1])
@pytest.mark.parametrize("by_pdf", [False, True], ids=["mpe", "smbr"])
def test_mpe_matches_the_enumeration(tri1, by_pdf, boost):
    criterion = Mpe(tri1.model.transitions.ids, SILENCE, 0.1, boost, by_pdf)
    largest = 0.0
    for utterance in prepared(criterion, tri1)[:12]:
        expected, slopes = mpe_by_enumeration(tri1, utterance.key, by_pdf, boost)
        outcome = criterion(utterance, tri1.scores(utterance.key))
        assert outcome.sums["correct"] == pytest.approx(expected, abs=5e-3)
        np.testing.assert_allclose(dense(*outcome.posteriors, slopes.shape), slopes, atol=5e-3)
        largest = max(largest, np.abs(slopes).max())
    assert largest > 1


def test_without_cancelling_each_side_has_one_count_a_frame(tri1):
    criterion = Mmi(tri1.model.transitions.ids, SILENCE, 0.1, 0.0, cancel=False, drop_frames=False)
    utterance = prepared(criterion, tri1)[0]
    frames, _, weights = criterion(utterance, tri1.scores(utterance.key)).posteriors
    for side in (weights, -weights):
        np.testing.assert_allclose(np.bincount(frames, side.clip(0)), 1)


def test_dropped_frames_are_those_whose_reference_is_not_in_the_lattice(tri1):
    tri1 = tri1._replace(lattices={key: prune(lattice, 0.5) for key, lattice in tri1.lattices.items()})
    criterion, dropped = Mmi(tri1.model.transitions.ids, SILENCE, 0.1, 0.0, cancel=False, drop_frames=True), 0
    for utterance in prepared(criterion, tri1):
        frames, _, weights = criterion(utterance, tri1.scores(utterance.key)).posteriors
        present = (np.array([path[2] for path in all_paths(tri1.lattices[utterance.key])]) == utterance.alignment).any(
            axis=0
        )
        np.testing.assert_allclose(np.bincount(frames, np.abs(weights)), 2 * present, atol=1e-6)
        dropped += (~present).sum()
    assert dropped


def test_the_references_graph_cost_is_the_lattices_where_it_has_that_path(tri1):
    criterion = mce(tri1, None)
    for lattice in tri1.lattices.values():
        for path in nbest(lattice, 4):
            assert criterion.reference_graph_cost(lattice, path.transition_ids, path.words) == pytest.approx(
                path.graph_cost, abs=0.03
            )


@pytest.mark.parametrize("num_best", [1, 3, None])
def test_mce_loss_by_enumeration_and_its_gradient(tri1, num_best):
    criterion, pdfs, checked = mce(tri1, num_best), tri1.model.transitions.ids.pdf, 0
    for utterance in prepared(criterion, tri1)[:16]:
        loglikes = tri1.model.gmms.loglikes(utterance.feats).astype(float)
        frames, outcome = np.arange(len(loglikes)), criterion(utterance, dense_scores(loglikes))
        competitors = [
            path for path in all_paths(tri1.lattices[utterance.key], acwt=0) if path[1] != tuple(utterance.words)
        ]

        def loss(loglikes, competitors=competitors, frames=frames, utterance=utterance):
            scores = sorted(
                (0.1 * loglikes[frames, pdfs[list(ids)]].sum() - cost for cost, _, ids, _ in competitors),
                reverse=True,
            )
            reference = (
                0.1 * loglikes[frames, pdfs[utterance.alignment]].sum() - utterance.prepared.reference_graph_cost
            )
            return 1 / (1 + np.exp(-0.5 * (logsumexp(scores[:num_best]) - reference))) if competitors else 0.0

        assert outcome.sums["loss"] == pytest.approx(loss(loglikes), abs=1e-5)
        direction = np.random.default_rng(0).normal(size=loglikes.shape)
        slope = (loss(loglikes + 1e-5 * direction) - loss(loglikes - 1e-5 * direction)) / 2e-5
        assert -0.1 * 0.5 / 4 * (dense(*outcome.posteriors, loglikes.shape) * direction).sum() == pytest.approx(
            slope, abs=1e-5
        )
        checked += abs(slope) > 1e-3
    assert checked > 5
