"""Windows and shared passes against a whole forward pass for every competitor."""

import numpy as np
import pytest

from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.pmce.competitors import competitors
from kaldi_dt.pmce.likelihoods import WindowPruning, log_ratios, occupancy_difference, reference_pass
from kaldi_dt.search.chains import phone_hmms
from tests.naive import random_context_model, string_loglike
from tests.tiny import dense

EXACT = WindowPruning(reach=99, beam=np.inf, min_crossing=0.0)
PHONES = [1, 2, 3, 4, 1, 3, 2]
SHORTEST = np.array([2, 1, 1, 1, 2, 1, 1])  # Frames that each phone needs.
EDITS = [
    (0, 1, [3]),
    (3, 4, [2]),
    (6, 7, [4]),
    (0, 0, [2]),
    (4, 4, [4]),
    (7, 7, [1]),
    (0, 1, []),
    (3, 4, []),
    (6, 7, []),
    (2, 5, [4, 2]),
]


def as_competitors(edits):
    first, end, new = zip(*edits, strict=True)
    return competitors(first, end, [len(phones) for phones in new], sum(new, []))


@pytest.mark.parametrize(("width", "central"), [(1, 0), (2, 1), (2, 0), (3, 1), (5, 2)])
def test_ratios_and_gradient(width, central):
    random = np.random.default_rng(width + central)
    tree, transitions = random_context_model(random, width, central)
    hmms, found = phone_hmms(tree, transitions, self_loop_scale=1.0), as_competitors(EDITS)
    loglikes = random.normal(-80, 4, (21, transitions.num_pdfs)).astype("f4")

    def totals(loglikes):
        found = [string_loglike(tree, transitions, PHONES, 0.3 * loglikes)]
        for first, end, new in EDITS:
            # A window opens and closes only on frames where the reference could cross that boundary.
            opens, closes = (
                max(first - max(width - 1 - central, 1), 0),
                min(end + max(central, 1), len(PHONES)),
            )
            gates = {opens: opens, closes + len(new) - (end - first): closes}

            def may_begin(at, frame, gates=gates):
                return at not in gates or SHORTEST[: gates[at]].sum() <= frame <= 21 - SHORTEST[gates[at] :].sum()

            found.append(
                string_loglike(tree, transitions, PHONES[:first] + new + PHONES[end:], 0.3 * loglikes, may_begin)
            )
        return np.array(found)

    bounds, baseline = np.arange(0, 22, 3, dtype="i4"), loglikes[:, 0].copy()
    reference = reference_pass(hmms, dense_scores(loglikes), np.array(PHONES, "i4"), bounds, baseline, 0.3, EXACT)
    expected = totals(loglikes.astype(float))
    assert reference.total == pytest.approx(expected[0], abs=1e-3)
    np.testing.assert_allclose(log_ratios(hmms, reference, found), expected[1:] - expected[0], atol=1e-3)

    weights, direction = random.uniform(0.1, 1, len(EDITS)), random.normal(size=loglikes.shape)
    ours = dense(*occupancy_difference(hmms, reference, found, weights, 0.5, 0.0), loglikes.shape)
    slopes = (totals(loglikes + 1e-4 * direction) - totals(loglikes - 1e-4 * direction)) / 2e-4
    assert 0.3 * (ours * direction).sum() == pytest.approx(
        weights @ (slopes[0] - slopes[1:]) + 0.5 * slopes[0], abs=1e-3
    )
    np.testing.assert_allclose(ours.sum(axis=1), 0.5, atol=1e-4)


def test_pruning_leaves_close_competitors_as_they_are(tri1):
    transitions, errors = tri1.model.transitions, []
    hmms = phone_hmms(tri1.tree, transitions, self_loop_scale=0.1)
    for key in list(tri1.feats)[:8]:
        segments, alignment = transitions.segments(tri1.alignments[key]), tri1.alignments[key]
        aligned = tri1.model.gmms.loglikes(tri1.feats[key])[np.arange(len(alignment)), transitions.ids.pdf[alignment]]
        found = as_competitors([(k, k + 1, [phone]) for k in range(len(segments.phones)) for phone in range(6, 34, 4)])
        exact, pruned = (
            log_ratios(hmms, reference_pass(hmms, tri1.scores(key), *segments, aligned, 0.1, pruning), found)
            for pruning in (EXACT, WindowPruning())
        )
        errors += np.abs(exact[exact > -5] - pruned[exact > -5]).tolist()
    assert len(errors) > 50 and np.median(errors) < 0.02 and np.mean(errors) < 0.2
    assert max(errors) < np.log(2)  # No close competitor's likelihood is off by a factor of two.


def random_utterance(seed, frames_a_phone, spread):
    """A model, and the arguments of `reference_pass` that describe an utterance."""
    random = np.random.default_rng(seed)
    tree, transitions = random_context_model(random, 3, 1)
    bounds = np.append(0, np.cumsum(random.integers(*frames_a_phone, len(PHONES)))).astype("i4")
    loglikes = random.normal(-80, spread, (bounds[-1], transitions.num_pdfs)).astype("f4")
    return tree, transitions, loglikes, (dense_scores(loglikes), np.array(PHONES, "i4"), bounds, loglikes[:, 0].copy())


@pytest.mark.parametrize("reach", [0, 1, 2])
def test_the_reference_strays_as_far_as_its_reach(reach):
    # The alignment is so poor that the likelihood relative to it would overflow without rescaling.
    tree, transitions, loglikes, (scores, phones, bounds, aligned) = random_utterance(reach, (2, 30), 3)
    hmms, pruning = phone_hmms(tree, transitions, 1.0), WindowPruning(reach=reach)
    reference = reference_pass(hmms, scores, phones, bounds, aligned - 30, 1.0, pruning)

    def may_begin(at, frame):
        return bounds[max(at - reach, 0)] <= frame <= bounds[min(at + reach, len(PHONES))]

    expected = string_loglike(tree, transitions, PHONES, loglikes.astype(float), may_begin)
    assert reference.total == pytest.approx(expected, abs=1e-2)
    occupancy = occupancy_difference(hmms, reference, as_competitors(EDITS), np.zeros(len(EDITS)), 1.0, 0.0)
    np.testing.assert_allclose(dense(*occupancy, loglikes.shape).sum(axis=1), 1, atol=1e-4)


def test_results_do_not_depend_on_what_was_asked_before():
    tree, transitions, loglikes, utterance = random_utterance(3, (2, 12), 4)
    hmms, found, weights = phone_hmms(tree, transitions, 1.0), as_competitors(EDITS), np.linspace(0.1, 1, len(EDITS))

    def gradient(hmms, reference):
        return dense(*occupancy_difference(hmms, reference, found, weights, 0.0, 0.0), loglikes.shape)

    without_memo = hmms._replace(memo=hmms.memo[:0])
    expected = gradient(without_memo, reference_pass(without_memo, *utterance, 0.3, WindowPruning()))
    assert np.abs(expected).max() > 0.1
    reference = reference_pass(hmms, *utterance, 0.3, WindowPruning())
    log_ratios(hmms, reference, found)
    np.testing.assert_array_equal(gradient(hmms, reference), expected)
    np.testing.assert_array_equal(gradient(hmms, reference), expected)
    # Now every slot holds the answer to another question.
    hmms.memo[:] = np.random.default_rng(0).choice(hmms.memo[hmms.memo > 0], len(hmms.memo))
    np.testing.assert_array_equal(gradient(hmms, reference), expected)


def test_an_utterance_without_a_path_gives_nothing():
    tree, transitions, _, utterance = random_utterance(4, (1, 2), 4)
    hmms, found = phone_hmms(tree, transitions, 1.0), as_competitors(EDITS)
    reference = reference_pass(hmms, *utterance, 0.3, WindowPruning())
    assert reference.total == -np.inf and (log_ratios(hmms, reference, found) == -np.inf).all()
    assert not len(occupancy_difference(hmms, reference, found, np.ones(len(EDITS)), 1.0, 0.0)[0])
