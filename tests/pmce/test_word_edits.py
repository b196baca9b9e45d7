"""The lexicon's competitors, against searches by brute force."""

import itertools
from collections import Counter

import kaldialign
import numpy as np
import pytest

from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.pmce.edit_costs import EditCosts, edit_costs, pdf_means
from kaldi_dt.pmce.edit_sizes import edit_distances, trimmed
from kaldi_dt.pmce.similar_words import bounded_tree, similar_words
from kaldi_dt.pmce.word_edits import WordEdits
from kaldi_dt.pmce.word_tree import word_log_probs, word_priors, word_tree
from tests.pmce.test_competitors import edits_of, strings_of
from tests.pmce.test_likelihoods import as_competitors

PAUSE = 5


def random_words(random, count=12):
    spellings = {tuple(random.integers(1, PAUSE, random.integers(1, 4)).tolist()) for _ in range(count)}
    return {phones: -random.uniform(1, 5) for phones in sorted(spellings)}


def random_edits(random, length):
    spans = np.sort(random.integers(length + 1, size=(100, 2)))
    return as_competitors([(a, b, random.integers(1, PAUSE + 1, random.integers(4)).tolist()) for a, b in spans])


def edit_cost(old, new, costs):
    if not old or not new:
        return costs.gap * len(old + new)
    return min(
        costs.substitution[old[0], new[0]] + edit_cost(old[1:], new[1:], costs),
        costs.gap + min(edit_cost(old[1:], new, costs), edit_cost(old, new[1:], costs)),
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("max_words", [1, 2])
def test_similar_words_are_the_cheapest_of_all(seed, max_words):
    random = np.random.default_rng(seed)
    words = random_words(random)
    costs = EditCosts(random.uniform(1, 6, (PAUSE, PAUSE)) * (1 - np.eye(PAUSE)), 3.0)
    original = max(words, key=len)
    sequences = [each for count in range(1, max_words + 1) for each in itertools.product(words, repeat=count)]
    ranked = sorted(
        (edit_cost(original, sum(each, ()), costs) - sum(map(words.get, each)), sum(each, ()))
        for each in sequences
        if sum(each, ()) != original
    )
    tree = word_tree(list(words), np.array(list(words.values())))
    lengths, phones = similar_words(bounded_tree(tree, costs), np.array(original, np.int32), max_words, 5, (1.0, 100.0))
    found = [tuple(each.tolist()) for each in np.split(phones, np.cumsum(lengths)[:-1])]
    assert sorted(found) == sorted(phones for _, phones in ranked[:5])


def test_a_word_is_found_for_a_string_longer_than_the_bounds_tell_apart():
    long_words = [(1, 2) * 9, (1, 2) * 9 + (3,), (1, 2) * 10 + (3,), (4,)]
    tree = bounded_tree(word_tree(long_words, np.full(4, -1.0)), EditCosts(6 * (1 - np.eye(PAUSE)), 3.0))
    lengths, phones = similar_words(tree, np.array(long_words[0], np.int32), 1, 5, (1.0, 4.5))
    assert lengths.tolist() == [19] and tuple(phones) == long_words[1]


@pytest.mark.parametrize("seed", range(4))
def test_a_prior_is_that_of_the_best_words_for_the_new_string(seed):
    random = np.random.default_rng(seed)
    words = random_words(random)

    def log_prob(string):
        heads = [*words.items(), ((PAUSE,), 0.0)]
        ways = [value + log_prob(string[len(head) :]) for head, value in heads if string[: len(head)] == head]
        return max(ways, default=-np.inf) if string else 0.0

    # With a pause on both sides of its one word, no other word of the reference can be read anew.
    reference = np.array([PAUSE, *max(words, key=len), PAUSE], np.int32)
    starts = np.isin(np.arange(len(reference) + 1), [0, 1, len(reference) - 1, len(reference)])
    edits = random_edits(random, len(reference))
    edits = edits.select(np.flatnonzero((edits.first > 0) & (edits.end < len(reference))))
    tree = word_tree(list(words), np.array(list(words.values())))
    priors = word_priors(tree, np.arange(PAUSE + 1) == PAUSE, edits, reference, starts)
    expected = [log_prob(string) - log_prob(tuple(reference)) for string in strings_of(edits, reference)]
    np.testing.assert_allclose(priors, expected, atol=1e-5)
    assert np.isfinite(expected).any()


def test_words_without_a_count_share_the_mass_of_those_seen_once():
    lexicon = [(word, (word,)) for word in range(1, 12)]
    probabilities = np.exp(word_log_probs(lexicon, Counter({1: 8, 2: 1, 3: 1})))
    np.testing.assert_allclose(probabilities, [0.8, 0.1, 0.1, *[0.2 / 8] * 8])


@pytest.mark.parametrize("seed", range(3))
def test_trimming_keeps_the_strings_and_distances_are_levenshteins(seed):
    random = np.random.default_rng(seed)
    reference = random.integers(1, 4, 7, dtype=np.int32)
    edits = random_edits(random, len(reference))
    short = trimmed(edits, reference)
    assert strings_of(short, reference) == strings_of(edits, reference)
    for first, end, new in edits_of(short):
        assert not new or first == end or (new[0] != reference[first] and new[-1] != reference[end - 1])
    classes = np.array([0, 1, 1, 2, 3, 4], np.int32)
    expected = [
        kaldialign.edit_distance([-1, *classes[reference[first:end]]], [-1, *classes[new]])["total"]
        for first, end, new in edits_of(edits)
    ]
    assert edit_distances(edits, reference, classes).tolist() == expected


def test_each_spoken_word_is_dropped_and_replaced_by_words_that_sound_like_it(tri1):
    lang = LangDir("data/lang")
    phones, transitions = lang.phone_set, tri1.model.transitions
    transcripts = {key: lang.word_ids(words) for key, words in DataDir("data/train").text.items()}
    counts = Counter(word for words in transcripts.values() for word in words.tolist())
    costs = edit_costs(transitions, pdf_means(tri1.model.gmms), phones, phones.classes({}))
    edits = WordEdits(lang.lexicon, counts, costs, lang.silence, phones.optional_silence, 1.0, num_best=2)
    reference = transitions.segments(tri1.alignments["trf2-00"]).phones  # SIL NINE SIL SUN SIL FINE SIL
    spans = edits.spans(reference, transcripts["trf2-00"])
    assert spans == [(1, 4), (5, 8), (9, 12)] and not edits.spans(reference, transcripts["trf2-01"])

    word_of = {spelling: word for word, spelling in lang.lexicon}
    found = edits_of(edits.edits(reference, spans))
    for_sun = [tuple(new) for first, end, new in found if (first, end) == (5, 8)]
    assert () in for_sun and {word_of.get(new) for new in for_sun} >= {lang.words[w] for w in ("FUN", "SOME")}
    assert lang.words["SUN"] not in map(word_of.get, for_sun)

    # The unknown word is silence here. It is no token, and never a competitor.
    unknown = lang.pronunciations(lang.words["!SIL"])[0]
    assert not len(edits.edits(np.array(unknown, np.int32), [(0, 1)]).first)
    assert not any(unknown[0] in new for _, _, new in found)
