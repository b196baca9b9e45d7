"""The statistics against finite differences, and the update against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from kaldi_dt.corpus.in_memory import MemoryCorpus
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.statistics import Posteriors
from kaldi_dt.trees.polynomial.baum_welch import Stream, reestimate
from kaldi_dt.trees.polynomial.discriminative import update
from kaldi_dt.trees.polynomial.emissions import EmissionVectors
from kaldi_dt.trees.polynomial.gaussians import Codebook
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.statistics import SchmmStatistics
from tests.trees.polynomial.test_polynomial import terms_of

DIM = 3


def random_case(seed, frames=300):
    random = np.random.default_rng(seed)
    roots = np.eye(DIM) + random.normal(0, 0.2, (6, DIM, DIM))
    codebook = Codebook.from_gaussians(random.normal(size=(6, DIM)), roots @ roots.swapaxes(1, 2))
    weights = random.random((4, 6)) * (random.random((4, 6)) < 0.6)
    rest = random.uniform(0.1, 0.5, 4)
    weights *= ((1 - rest) / np.maximum(weights.sum(axis=1), 1e-9))[:, None]
    model = Schmm(codebook, EmissionVectors.from_dense(weights, rest, random.dirichlet(np.ones(6))))
    posteriors = Posteriors(random.integers(frames, size=900), random.integers(4, size=900), random.normal(size=900))
    return model, random.normal(size=(frames, DIM)).astype("f4"), posteriors


def statistics(model, feats, posteriors):
    stats = SchmmStatistics.zeros(model)
    parts = list(model.score_parts(feats, np.empty((len(feats), model.num_pdfs), "f4")))
    stats.accumulate(model.emissions, parts, posteriors)
    return stats


def objective(coefficients, vectors, feats, posteriors):
    loglikes = logsumexp((terms_of(feats) @ coefficients.T)[:, None], b=vectors, axis=2)
    return posteriors.weights @ loglikes[posteriors.frames, posteriors.pdfs]


def objective_of(model, feats, posteriors):
    return objective(model.classifier.coefficients, model.emissions.vectors(), feats, posteriors)


@pytest.mark.parametrize("seed", range(3))
def test_the_statistics_are_the_gradient(seed):
    model, feats, posteriors = random_case(seed)
    stats = statistics(model, feats, posteriors)
    random = np.random.default_rng(seed)
    coefficients = model.classifier.coefficients.astype(float)
    emissions = model.emissions
    direction = random.normal(size=coefficients.shape)
    log_weights = random.normal(size=len(emissions.weights))
    log_rest = random.normal(size=4)

    def moved(step):
        weights = emissions.weights * np.exp(step * log_weights)
        vectors = emissions._replace(weights=weights, rest=emissions.rest * np.exp(step * log_rest)).vectors()
        return objective(coefficients + step * direction, vectors, feats, posteriors)

    slope = (stats.term_sums[:, : direction.shape[1]] * direction).sum()
    slope += stats.entry_counts @ [1, -1] @ log_weights + stats.rest_counts @ [1, -1] @ log_rest
    assert slope == pytest.approx((moved(1e-5) - moved(-1e-5)) / 2e-5, rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_each_part_of_the_update_raises_the_objective(seed):
    model, feats, posteriors = random_case(seed)
    updated = update(model, statistics(model, feats, posteriors), Ebw(tau=50, weight_tau=50), 0)
    np.testing.assert_allclose(updated.emissions.vectors().sum(axis=1), 1, atol=1e-5)
    for part in (replace(model, classifier=updated.classifier), replace(model, emissions=updated.emissions)):
        assert objective_of(part, feats, posteriors) > objective_of(model, feats, posteriors)


def test_without_a_denominator_a_gaussian_goes_to_its_frames():
    random = np.random.default_rng(0)
    feats = (random.normal(size=(2000, DIM)) @ [[1, 0.3, 0], [0, 0.9, 0.2], [0, 0, 1.1]] + 0.4).astype("f4")
    codebook = Codebook.from_gaussians(np.zeros((1, DIM)), np.eye(DIM)[None])
    model = Schmm(codebook, EmissionVectors.from_counts(np.ones((1, 1))))
    posteriors = Posteriors(np.arange(2000), np.zeros(2000, int), np.ones(2000))
    for iteration in range(8):
        model = update(model, statistics(model, feats, posteriors), Ebw(), iteration)
    means, covariances = model.classifier.gaussians()
    np.testing.assert_allclose(means[0], feats.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(covariances[0], np.cov(feats.T, bias=True), atol=1e-3)


def test_baum_welch_gives_each_gaussian_the_moments_of_its_share(tri1):
    model = random_case(0)[0]
    transitions = tri1.model.transitions
    emissions = EmissionVectors.from_counts(np.random.default_rng(0).random((transitions.num_pdfs, 6)) ** 4)
    key = next(iter(tri1.feats))
    feats = tri1.feats[key][:, :DIM] / 10
    corpus = MemoryCorpus([[Utterance(key, feats, tri1.alignments[key])]], map)
    stream = Stream(np.arange(DIM), model.classifier, emissions)
    moments = reestimate(corpus, transitions, None, [stream], "", with_moments=True).moments
    weights = emissions.vectors()[transitions.ids.pdf[tri1.alignments[key]]]
    shares = softmax(terms_of(feats) @ model.classifier.coefficients.T + np.log(weights), axis=1)
    u = np.column_stack([np.ones(len(feats)), feats])
    np.testing.assert_allclose(moments, np.einsum("tk,ti,tj->kij", shares, u, u), rtol=1e-3, atol=0.03)
