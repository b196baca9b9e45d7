import itertools

import numpy as np
import pytest
import scipy.linalg

from kaldi_dt.acoustic.topology import Topology
from kaldi_dt.acoustic.tree import Root
from kaldi_dt.training.clustering import agglomerate, diagonal_moments, loglike
from kaldi_dt.training.context_stats import ContextStats
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.ml import mix_up
from kaldi_dt.training.projections import estimate_lda, solve_mllt
from kaldi_dt.training.tree_building import grow_tree
from tests.twins import BAKIS, random_gmms


def test_merging_matches_a_naive_twin():
    random = np.random.default_rng(0)
    sets = {n: random.normal(random.normal(size=3), 1, (random.integers(5, 50), 3)) for n in range(9)}
    merges = agglomerate(np.array([diagonal_moments(frames).sum(axis=0) for frames in sets.values()]))

    def fit(*parts):
        return -0.5 * sum(map(len, parts)) * np.log(np.vstack(parts).var(axis=0)).sum()

    assert loglike(diagonal_moments(sets[0]).sum(axis=0)) == pytest.approx(fit(sets[0])) and len(merges) == 8
    for merge in merges:
        assert merge == min(
            itertools.combinations(sets, 2),
            key=lambda p: fit(sets[p[0]]) + fit(sets[p[1]]) - fit(sets[p[0]], sets[p[1]]),
        )
        sets[merge[0]] = np.vstack([sets[merge[0]], sets.pop(merge[1])])


def test_the_tree_finds_a_planted_context():
    random, events = (
        np.random.default_rng(0),
        np.array(list(itertools.product([1, 2, 3], [1, 2, 3], [1, 2, 3], [0, 1])), "i4"),
    )
    kinds = [(phone, pdf_class, phone == 2 and left in (1, 3)) for left, phone, _, pdf_class in events]
    stats = np.array(
        [diagonal_moments(random.normal([3 * c, 3 * planted], 1, (200, 2))).sum(axis=0) for _, c, planted in kinds]
    )
    roots = [Root([phone], True, True) for phone in (1, 2, 3)]
    tree = grow_tree(
        ContextStats(events, stats),
        1,
        roots,
        [[1], [1, 2], [1, 3]],
        Topology((BAKIS,), dict.fromkeys((1, 2, 3), 0)),
        99,
        300,
    )
    assert (
        len({(kind, tree.pdf(event[:3], event[3])) for kind, event in zip(kinds, events, strict=True)})
        == len(set(kinds))
        == tree.num_pdfs
    )


def test_mixing_up_follows_the_counts_and_keeps_each_pdfs_mean():
    gmms = random_gmms(np.random.default_rng(0), 4, 3)
    grown = mix_up(gmms, np.array([1e4, 16e4, 0, 210]), 71, power=0.25, seed=0)
    assert np.diff(grown.offsets).tolist() == pytest.approx([20, 42, np.diff(gmms.offsets)[2], 8], abs=1)
    before, after = (np.add.reduceat(each.weights[:, None] * each.means, each.offsets[:-1]) for each in (gmms, grown))
    np.testing.assert_allclose(after, before, atol=1e-5)


def test_lda_is_the_generalised_eigenproblem():
    random = np.random.default_rng(0)
    classes = random.integers(6, size=3000)
    centres = random.normal(size=(6, 5))
    feats = centres[classes] + random.normal(size=(3000, 5)) @ random.normal(size=(5, 5))

    class Corpus:
        def map(self, function, title):
            return (function([Utterance("u", feats[part], classes[part])]) for part in (slice(1000), slice(1000, None)))

    means = np.array([feats[classes == c].mean(axis=0) for c in range(6)])[classes]
    vectors = scipy.linalg.eigh(np.cov(means.T, bias=True), np.cov((feats - means).T, bias=True))[1]
    np.testing.assert_allclose(
        np.abs(estimate_lda(Corpus(), lambda x: x, np.arange(6), 3)), np.abs(vectors.T[::-1][:3]), atol=2e-3
    )


def test_mllt_ends_where_its_gradient_is_zero():
    roots = np.random.default_rng(0).normal(size=(4, 4, 6))
    scatters = roots @ roots.transpose(0, 2, 1)
    matrix = solve_mllt(scatters)
    np.testing.assert_allclose(np.linalg.inv(matrix).T, np.einsum("ijk,ik->ij", scatters, matrix), atol=5e-3)
