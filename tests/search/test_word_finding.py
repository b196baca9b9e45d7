"""The searches for a text's words and for any phones, against plain recursions."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest

from kaldi_dt.search import word_finding
from kaldi_dt.search.phone_loop import phone_loop
from kaldi_dt.search.soft_bounds import expected_durations
from kaldi_dt.search.word_finding import PAUSE, Costs, Text, find_words

COSTS = Costs(gap=2.0, skip=1.5, skipped_state=0.25)


def through(scores, columns, first, end):
    """The best score of the frames in these states, with at least one in each."""
    cuts = ((first, *inner, end) for inner in combinations(range(first + 1, end), len(columns) - 1))
    sums = (sum(scores[a:b, column].sum() for a, b, column in zip(own, own[1:], columns, strict=False)) for own in cuts)
    return max(sums, default=-np.inf)


def of_word(leads, word, first, end):
    return max(through(leads, row, first, end) for row in word) + COSTS.skipped_state * min(map(len, word))


def of_wait(leads, first, end):
    """Pauses, and perhaps a gap among them."""
    sums = np.append(0, np.cumsum(leads[first:end, PAUSE]))
    return max(sums[-1], sums[-1] + (np.maximum.accumulate(sums) - sums).max() - COSTS.gap)


@pytest.mark.parametrize("seed", range(20))
def test_the_words_are_those_of_the_best_path(seed):
    random = np.random.default_rng(seed)
    words = [[random.integers(1, 4, random.integers(1, 4)) for _ in range(random.integers(1, 3))] for _ in range(4)]
    leads = random.normal(-0.5, 1.5, (12, 4)).astype(np.float32)
    leads[:, PAUSE] = -np.abs(leads[:, PAUSE])
    may_end = random.random(12) < 0.8

    @cache
    def best(word, frame):
        options = [of_wait(leads, frame, 12) - COSTS.skip * (word < 4)]
        for later in range(word, 4):
            for first, end in combinations(range(frame, 13), 2):
                if may_end[end - 1]:
                    own = of_wait(leads, frame, first) + of_word(leads, words[later], first, end)
                    options.append(own - COSTS.skip * (later > word) + best(later + 1, end))
        return max(options)

    total = next_word = reached = 0
    found, score = find_words(Text.of(words), leads, may_end, COSTS)
    assert score == pytest.approx(best(0, 0), abs=1e-4)
    for word, first, end, _ in found.tolist():
        total += of_wait(leads, reached, first) + of_word(leads, words[word], first, end)
        total -= COSTS.skip * (word > next_word)
        next_word, reached = word + 1, end
    assert total + of_wait(leads, reached, 12) - COSTS.skip * (next_word < 4) == pytest.approx(best(0, 0), abs=1e-4)


@pytest.mark.parametrize(
    "said",
    [[range(200), range(4000, 4200)], [range(3000, 3010)], [range(100), None, range(2500, 2600), range(4990, 5000)]],
)
def test_far_skips_lose_no_word_though_few_are_searched_and_kept(said, monkeypatch):
    monkeypatch.setattr(word_finding, "_SPARE_ROWS", 50)
    random = np.random.default_rng(0)
    words = random.integers(1, 60, (5000, 1, 8))
    heard = [random.integers(1, 60, 1000) if own is None else words[own].ravel() for own in said]
    columns = np.concatenate(heard).repeat(4)
    leads = np.full((len(columns), 60), -1, np.float16)
    leads[np.arange(len(columns)), columns] = 0.2
    found, _ = find_words(Text.of(words.tolist()), leads, np.ones(len(leads), bool), Costs(18.0, 18.0, 0.3))
    assert found["word"].tolist() == [word for own in said for word in own or ()]
    assert (found["end"] - found["first"] >= 8).all() and found["end"][-1] == len(leads)


@pytest.mark.parametrize("seed", range(5))
def test_the_phone_loop_has_the_best_sequence(seed):
    scores = np.random.default_rng(seed).normal(size=(10, 6)).astype(np.float32)
    first_states, costs = np.array([0, 1, 4, 6]), np.array([1.0, 0.1, 0.3])
    best = [0.0]
    for end in range(1, 11):
        best.append(
            max(
                best[first] + through(scores, range(*first_states[phone : phone + 2]), first, end) - costs[phone]
                for first in range(end)
                for phone in range(3)
            )
        )
    assert phone_loop(scores, first_states, costs)[1].sum() == pytest.approx(best[-1], abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_expected_durations_are_the_mean_over_all_paths(seed):
    loglikes = np.random.default_rng(seed).normal(size=(9, 4))
    durations = np.array([np.diff([0, *inner, 9]) for inner in combinations(range(1, 9), 3)])
    weights = [np.exp(loglikes[np.arange(9), np.arange(4).repeat(own)].sum()) for own in durations]
    assert expected_durations(loglikes) == pytest.approx(np.average(durations, axis=0, weights=weights))
