"""A small bigram from a large back-off model."""

import heapq
import math
from collections import Counter

from kaldi_dt.search.ngram import BEGIN, END, NEVER, Ngrams

LEAST_MASS = 1e-10  # An ARPA file's rounding can make the probability that is left for backing off negative.


def cut_to_bigram(model: Ngrams, max_words: int, max_bigrams: int) -> Ngrams:
    """The likeliest words, and those of their bigrams that backing off would replace worst.

    A bigram is ranked by its term of the relative entropy, P(h) P(w|h) log(P(w|h) / backed-off P(w|h)). Those that stay
    keep their probability. The unigrams and back-off weights are normalised again.
    """
    unigrams = {word: 10**log_prob for (word,), (log_prob, _) in model[0].items()}
    likeliest = heapq.nlargest(max_words, (word for word in unigrams if word not in (BEGIN, END)), key=unigrams.get)
    words = {BEGIN, END, *likeliest}

    def gain(bigram: tuple[str, ...]) -> float:
        history, word = bigram
        log_prob = model[1][bigram][0]
        backed_off = (model[0][(history,)][1] or 0.0) + model[0][(word,)][0]
        history_probability = unigrams[END if history == BEGIN else history]  # As many sentences begin as end.
        return history_probability * 10**log_prob * (log_prob - backed_off)

    candidates = [bigram for bigram in model[1] if words.issuperset(bigram)] if model[1:] else []
    bigrams = {bigram: (model[1][bigram][0], None) for bigram in sorted(heapq.nlargest(max_bigrams, candidates, gain))}

    total = math.fsum(unigrams[word] for word in words - {BEGIN})
    bigram_mass: Counter[str] = Counter()
    unigram_mass: Counter[str] = Counter()
    for (history, word), (log_prob, _) in bigrams.items():
        bigram_mass[history] += 10**log_prob
        unigram_mass[history] += unigrams[word] / total
    kept = {}
    for word in sorted(words):
        backoff = max(1 - bigram_mass[word], LEAST_MASS) / max(1 - unigram_mass[word], LEAST_MASS)
        log_prob = NEVER if word == BEGIN else math.log10(unigrams[word] / total)
        kept[(word,)] = (log_prob, math.log10(backoff))
    return [kept, bigrams]
