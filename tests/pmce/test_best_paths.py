"""The windows' Viterbi search and its sparse matrix, against a walk over each whole string."""

import numpy as np
import pytest

from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.acoustic.transitions import Segments
from kaldi_dt.pmce.best_paths import PathBeams, best_paths, log_hmms
from kaldi_dt.pmce.difference_matrix import difference_matrix, occupancy_difference, product
from tests.naive import random_context_model, string_loglike
from tests.pmce.test_likelihoods import EDITS, PHONES, as_competitors
from tests.tiny import dense

NO_BEAMS = PathBeams(np.inf, np.inf)
SCALE = 0.3
BY_TOKEN = sorted(EDITS)


def random_utterance(seed, width=3, central=1):
    """The search only reads an alignment's pdfs and probabilities, so any transition-ids serve as one."""
    random = np.random.default_rng(seed)
    tree, transitions = random_context_model(random, width, central)
    bounds = np.append(0, np.cumsum(random.integers(3, 12, len(PHONES)))).astype("i4")
    loglikes = random.normal(-80, 4, (bounds[-1], transitions.num_pdfs)).astype("f4")
    alignment = random.integers(1, len(transitions.ids.pdf), bounds[-1], dtype="i4")
    hmms, segments = log_hmms(tree, transitions, 1.0), Segments(np.array(PHONES, "i4"), bounds)

    def search(edits, beams=NO_BEAMS, priors=None, loglikes=loglikes):
        found = as_competitors(edits)
        found = found if priors is None else found._replace(priors=np.float32(priors))
        return best_paths(hmms, dense_scores(loglikes), SCALE, alignment, segments, found, beams)

    return tree, transitions, bounds, loglikes, transitions.ids.pdf[alignment], search


@pytest.mark.parametrize(("width", "central"), [(1, 0), (2, 1), (2, 0), (3, 1), (5, 2)])
def test_each_path_is_the_best_through_its_window(width, central):
    tree, transitions, bounds, loglikes, aligned, search = random_utterance(width + central, width, central)
    direction = np.random.default_rng(0).normal(size=loglikes.shape)

    def expected(first, end, new, loglikes):
        opens, closes = max(first - max(width - 1 - central, 1), 0), min(end + max(central, 1), len(PHONES))

        def best(new):
            gates = {opens: bounds[opens], closes + len(new) - (end - first): bounds[closes]}
            string = PHONES[:first] + new + PHONES[end:]
            return string_loglike(tree, transitions, string, SCALE * loglikes, lambda at, t: gates.get(at, t) == t, max)

        return best(new) - best(PHONES[first:end])

    for first, end, new in EDITS:
        paths = search([(first, end, new), (first, end, PHONES[first:end])])
        wanted = expected(first, end, new, loglikes.astype(float))
        assert paths.ratios[0] - paths.ratios[1] == pytest.approx(wanted, abs=2e-3)

        # The derivative of a best path's score tells which pairs it has.
        matrix = difference_matrix(paths, aligned)
        slope = (expected(first, end, new, loglikes + 1e-6 * direction) - wanted) / 1e-6
        changes = product(matrix, np.float32(direction[matrix.frames, matrix.pdfs]))
        assert SCALE * (changes[0] - changes[1]) == pytest.approx(slope, abs=1e-3)
        rebuilt = SCALE * product(matrix, loglikes[matrix.frames, matrix.pdfs]) + paths.transition_ratios
        np.testing.assert_allclose(rebuilt, paths.ratios, atol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_occupancy_difference_is_the_transposed_product(seed):
    *_, loglikes, aligned, search = random_utterance(seed)
    matrix = difference_matrix(search(BY_TOKEN), aligned)
    weights = np.random.default_rng(seed).uniform(size=len(EDITS))
    values = loglikes[matrix.frames, matrix.pdfs]
    occupancy = occupancy_difference(matrix, weights, 0.0)
    assert -occupancy.astype(float) @ values == pytest.approx(weights @ product(matrix, values), abs=1e-2)
    np.testing.assert_allclose(dense(matrix.frames, matrix.pdfs, occupancy, loglikes.shape).sum(axis=1), 0, atol=1e-5)
    np.testing.assert_array_equal(occupancy_difference(matrix, weights, 0.5), occupancy * (np.abs(occupancy) >= 0.5))


@pytest.mark.parametrize("seed", range(5))
def test_a_beam_drops_the_competitors_outside_it_and_never_improves_one(seed):
    search = random_utterance(seed)[-1]
    exact = search(BY_TOKEN).ratios
    priors = np.linspace(-3, 3, len(EDITS)) - exact  # So these are their scores.
    pruned = search(BY_TOKEN, PathBeams(0.0, np.inf), priors).ratios
    assert (pruned[: len(EDITS) // 2] == -np.inf).all() and (pruned <= exact + 1e-4).all()
    np.testing.assert_array_equal(search(BY_TOKEN, PathBeams(60.0, np.inf), priors).ratios, exact)


def test_the_token_beam_follows_the_best_competitor_of_each_token():
    search = random_utterance(0)[-1]
    edits = [(3, 4, [2]), (3, 4, [1]), (4, 5, [2])]
    exact = search(edits).ratios
    found = search(edits, PathBeams(np.inf, 100.0), np.array([0, -101, -101]) - exact).ratios
    np.testing.assert_array_equal(found, [exact[0], -np.inf, exact[2]])


def test_a_competitor_with_more_states_than_its_window_has_frames_has_no_path():
    paths = random_utterance(0)[-1]([(3, 4, [1] * 20)])
    assert paths.ratios[0] == -np.inf and paths.offsets[-1] == 0


def test_both_kinds_of_phone_are_searched_alike(tri1):
    """Kaldi's usual phones take the short way, and its silence the general one."""
    transitions = tri1.model.transitions
    hmms = log_hmms(tri1.tree, transitions, 0.1)
    assert not hmms.is_linear[1:6].any() and hmms.is_linear[6:].all()
    general = hmms._replace(is_linear=np.zeros_like(hmms.is_linear))
    for key in list(tri1.feats)[:4]:
        segments = transitions.segments(tri1.alignments[key])
        edits = as_competitors([(k, k + 1, [new]) for k in range(len(segments.phones)) for new in range(1, 34, 4)])
        ours, theirs = (
            best_paths(each, tri1.scores(key), 0.1, tri1.alignments[key], segments, edits, NO_BEAMS)
            for each in (hmms, general)
        )
        assert np.isfinite(ours.ratios).mean() > 0.9
        np.testing.assert_allclose(ours.ratios, theirs.ratios, atol=1e-3)
