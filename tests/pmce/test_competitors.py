import itertools

import numpy as np
import pytest
from scipy.special import expit

from kaldi_dt.lattice import Lattice
from kaldi_dt.numeric.arrays import pack_rows
from kaldi_dt.pmce.competitors import best_of_each_token, bigram_priors, distinct_errors
from kaldi_dt.pmce.lattice_edits import lattice_edits
from kaldi_dt.pmce.tokens import Loss, Tokens, fit_loss, measures
from tests.naive import random_context_model
from tests.pmce.test_likelihoods import as_competitors


def edits_of(found):
    return [
        (a, b, found.phones[c:d].tolist())
        for a, b, (c, d) in zip(found.first, found.end, itertools.pairwise(found.offsets), strict=True)
    ]


def strings_of(found, reference):
    return [(*reference[:first], *new, *reference[end:]) for first, end, new in edits_of(found)]


def firsts_by_token(found, reference):
    """The distinct strings, each at the token of its first edit."""
    token_of = {}
    for string, token in zip(strings_of(found, reference), found.tokens(len(reference)), strict=True):
        token_of.setdefault(string, token)
    return sorted(token_of, key=token_of.get)


@pytest.mark.parametrize("seed", range(5))
def test_distinct_errors_and_priors_match_whole_strings(seed):
    random, classes = np.random.default_rng(seed), np.array([0, 1, 1, 2, -1], "i4")
    reference = random.integers(1, 5, 6, dtype="i4")
    spans = np.sort(random.integers(7, size=(200, 2)))
    found = as_competitors([(a, min(b, a + 2), random.integers(1, 5, random.integers(3)).tolist()) for a, b in spans])

    def scored(string):
        return [classes[phone] for phone in string if classes[phone] >= 0]

    kept = distinct_errors(found, reference, classes)
    assert strings_of(kept, reference) == [
        s for s in firsts_by_token(found, reference) if scored(s) != scored(reference)
    ]
    bigram = random.normal(size=(5, 5))
    totals = np.array(
        [
            sum(bigram[pair] for pair in itertools.pairwise((0, *s, 0)))
            for s in [reference, *strings_of(kept, reference)]
        ]
    )
    np.testing.assert_allclose(
        bigram_priors(kept, reference, np.arange(5, dtype="i4"), bigram), totals[1:] - totals[0], atol=1e-5
    )


def test_a_lattices_differences_become_edits():
    transitions = random_context_model(np.random.default_rng(0), 1, 0)[1]
    ids = transitions.ids

    def alignment_of(*phones):
        """Each (phone, frames) as a final transition and its self-loops."""
        finals = {phone: np.flatnonzero((ids.phone == phone) & ids.is_final)[0] for phone, _ in phones}
        loops = {
            phone: np.flatnonzero((ids.state == ids.state[tid]) & ids.is_self_loop)[0] for phone, tid in finals.items()
        }
        return [tid for phone, frames in phones for tid in [finals[phone]] + [loops[phone]] * (frames - 1)]

    reference = alignment_of((1, 6), (2, 6), (1, 6), (3, 6))
    paths = [
        reference,
        alignment_of((1, 6), (3, 6), (1, 6), (3, 6)),
        alignment_of((1, 6), (2, 6), (1, 5), (2, 2), (3, 5)),
        alignment_of((1, 7), (2, 7), (3, 10)),
        alignment_of((3, 5), (1, 7), (1, 6), (3, 6)),
    ]
    zeros, costs = np.zeros(5, "i4"), np.arange(5, dtype="f4")
    lattice = Lattice(1, zeros, zeros + 1, zeros, costs, costs, *pack_rows(paths))
    found = lattice_edits(lattice, ids, transitions.segments(np.array(reference)), 0.1, longest=5)
    assert sorted(edits_of(found)) == [
        (0, 1, [3]),
        (0, 2, [3, 1]),
        (1, 2, [1]),
        (1, 2, [3]),
        (2, 3, []),
        (3, 3, [2]),
    ]


def test_tokens_measures_and_selection():
    tokens, scores = np.array([0, 0, 0, 2, 5]), np.array([-1.0, 2.0, 1.0, -3.0, -np.inf])
    measure, shares = measures(tokens, scores)
    assert measure[:2] == pytest.approx([np.log(np.exp(scores[:3]).sum()), -3]) and measure[2] < -1000
    assert np.bincount(tokens, shares)[[0, 2, 5]] == pytest.approx(1)
    assert best_of_each_token(tokens, scores, 2, beam=9.0).tolist() == [1, 2, 3]
    assert best_of_each_token(tokens, scores, 2, beam=0.5).tolist() == [1, 3]


def test_a_tokens_weights_and_sums_in_closed_form():
    owners, bases = np.int32([0, 0, 3]), np.int32([1, 2, 1])
    tokens = Tokens(5, owners, np.float32([1, 2, 0]), np.float32([1, 1, 2]), bases, bases)
    ratios, loss = np.array([0.5, -1.0, 1.0]), Loss(slope=0.5, margin=-1.0, head_start=2.0)
    losses = expit(0.5 * (np.array([np.logaddexp(1.5, 1), 1]) - 1))
    weights, sums = tokens.weigh(ratios, loss, np.diag([0, 1, 10]))
    np.testing.assert_allclose(weights, 4 * (losses * (1 - losses))[[0, 0, 1]] * [expit(0.5), 10 * expit(-0.5), 1])
    expected_errors = expit(np.logaddexp(0.5, 0) - 2) + expit(-1 - 2)
    assert sums == pytest.approx({"loss": losses.sum(), "tokens": 5, "errors": 1, "expected_errors": expected_errors})


def test_the_loss_adapts_to_scale_and_fit():
    sample = np.random.default_rng(0).normal(-12, 6, 5000)
    loss, doubled = fit_loss(sample, None, None, 0.35), fit_loss(2 * sample, None, None, 0.35)
    assert loss(sample).mean() == pytest.approx(0.35) and doubled(2 * sample) == pytest.approx(loss(sample))
    assert fit_loss(sample + 20, None, None, 0.35).margin == pytest.approx(loss.margin - 20)


def test_equal_strings_are_found_in_a_reference_so_long_that_its_hash_wraps():
    # With two phones, many different edits give one string: a deletion anywhere in a run, for instance.
    reference = np.random.default_rng(0).integers(1, 3, 200, dtype="i4")
    replacements = [[], [1], [2], [1, 2], [2, 1]]
    edits = [(first, first + size, new) for size in range(3) for first in range(201 - size) for new in replacements]
    candidates = as_competitors(edits)
    expected = [string for string in firsts_by_token(candidates, reference) if string != tuple(reference)]
    assert strings_of(distinct_errors(candidates, reference, np.arange(3, dtype="i4")), reference) == expected
    assert len(expected) < len(edits) / 2
