"""The alignment and the search, against enumerating all that they choose from."""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np
import pytest

from kaldi_dt.language import g2p_alignment
from kaldi_dt.language.g2p_alignment import Entries, align, phone_limits
from kaldi_dt.language.g2p_search import Trie, search
from kaldi_dt.language.kneser_ney import kneser_ney
from kaldi_dt.language.model import windows
from kaldi_dt.numeric.arrays import pack_rows

FIRST_GRAPHONES = np.array([0, 3, 4, 6])
BEGIN, END = 6, 7


def entries_of(pairs):
    return Entries(*pack_rows([letters for letters, _ in pairs]), *pack_rows([phones for _, phones in pairs]))


def alignments(letters, phones, limit):
    for shares in itertools.product(range(limit + 1), repeat=len(letters)):
        if sum(shares) == len(phones):
            ends = itertools.accumulate(shares)
            yield [(letter, phones[end - k : end]) for letter, k, end in zip(letters, shares, ends, strict=True)]


def weight(units, probabilities):
    return math.prod(probabilities[unit] / math.factorial(len(unit[1])) ** 2 for unit in units)


def naive_em(pairs, limits):
    probabilities = defaultdict(lambda: 1.0)
    choices = [list(alignments(*pair, limit)) for pair, limit in zip(pairs, limits, strict=True)]
    for _ in range(g2p_alignment._ITERATIONS):
        counts, totals = Counter(), Counter()
        for own in choices:
            total = sum(weight(units, probabilities) for units in own)
            for units in own:
                share = weight(units, probabilities) / total
                for unit in units:
                    counts[unit] += share
                    totals[unit[0]] += share
        probabilities = {unit: max(count / totals[unit[0]], 1e-12) for unit, count in counts.items()}
    return choices, probabilities


@pytest.mark.parametrize(("seed", "symbols", "most_phones"), [(0, 3, 5), (1, 4, 3), (2, 30, 8)])
def test_each_alignment_is_the_likeliest_after_em(seed, symbols, most_phones):
    rng = np.random.default_rng(seed)
    pairs = [
        [tuple(rng.integers(symbols, size=rng.integers(most) + 1)) for most in (3, most_phones)] for _ in range(60)
    ]
    entries = entries_of(pairs)
    choices, probabilities = naive_em(pairs, phone_limits(entries))
    for own, shares in zip(choices, np.split(align(entries), entries.letter_offsets[1:-1]), strict=True):
        weights = {tuple(len(phones) for _, phones in units): weight(units, probabilities) for units in own}
        if weights:
            assert weights[tuple(shares)] == pytest.approx(max(weights.values()), rel=1e-6, abs=0)
        else:
            assert (shares == -1).all()


def test_an_entry_with_too_many_phones_is_used_only_for_a_letter_of_its_own():
    pairs = [([0, 1], [0, 1])] * 20 + [([0], [1] * 5), ([2], [1] * 5), ([3], [1] * 17), ([0] * 101, [0] * 101)]
    assert phone_limits(entries_of(pairs))[-5:].tolist() == [2, 0, 5, 0, 0]


def cost(model, graphones, is_whole=True):
    stream = np.array([BEGIN, *graphones, *[END] * is_whole])
    return -math.log(10) * model.log_probs(windows(stream, BEGIN, len(model.orders))).sum()


@pytest.mark.parametrize(("order", "width", "beam"), [(1, 99, 99.0), (3, 99, 99.0), (7, 3, 99.0), (4, 99, 1.5)])
def test_the_search_keeps_the_cheapest_paths_with_their_exact_costs(order, width, beam):
    rng = np.random.default_rng(order)
    words = [rng.choice(6, rng.integers(1, 6), p=[0.4, 0.1, 0, 0.2, 0.05, 0.25]).tolist() for _ in range(60)]
    backward, forward = (
        kneser_ney([*"abcdef", "<s>", "</s>"], np.concatenate([[BEGIN, *w[::step], END] for w in words]), order).model
        for step in (-1, 1)
    )
    for letters in rng.integers(3, size=(4, 4), dtype=np.int32):
        kept = [()]
        for letter in letters[::-1]:
            longer = [(each, *path) for path in kept for each in range(*FIRST_GRAPHONES[letter : letter + 2])]
            costs = {path: cost(backward, path[::-1], is_whole=False) for path in longer}
            kept = [path for path in sorted(costs, key=costs.get)[:width] if costs[path] <= min(costs.values()) + beam]
        paths, totals = search(letters, FIRST_GRAPHONES, Trie.of(backward), Trie.of(forward), width, beam)
        assert sorted(map(tuple, paths.tolist())) == sorted(kept)
        np.testing.assert_allclose(totals, [[cost(backward, p[::-1]), cost(forward, p)] for p in paths], rtol=1e-5)
