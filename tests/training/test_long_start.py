"""Cutting without a model, on frames whose phones are known."""

import numpy as np
import pytest

from kaldi_dt.training import long_start
from kaldi_dt.training.long_start import LongUtterance, first_cuts


def spoken(num_words, random):
    """Syllables at a pace that drifts, with pauses. Phones from 7 on are loud. Each word's start and end come too."""
    means = random.normal(size=(10, 6))
    means[:, 0] = [-6, *[0] * 6, 3, 3, 3]
    words = [random.integers((1, 7), (7, 10), (random.integers(1, 4), 2)).ravel().tolist() for _ in range(num_words)]
    phones, times = [0] * 30, []
    for number, word in enumerate(words):
        lengths = random.poisson(5 + 2 * np.sin(number / 15), len(word)) + 4
        times.append((len(phones), len(phones) + lengths.sum()))
        phones += [*np.repeat(word, lengths), *[0] * 40 * (random.random() < 0.15)]
    return means[phones] + random.normal(size=(len(phones), 6)), words, np.array(times)


@pytest.mark.parametrize("has_introduction", [False, True])
def test_pieces_have_just_their_words(has_introduction, monkeypatch):
    monkeypatch.setattr(long_start, "_MOST_SECONDS", 30.0)
    feats, words, times = spoken(300, np.random.default_rng(0))
    skipped = 80 * has_introduction
    (cuts,) = first_cuts([LongUtterance(feats, words[skipped:])], 0.01)
    assert sum(cut.words.stop - cut.words.start for cut in cuts) > 50
    middles = times[skipped:].mean(axis=1)
    for cut in cuts:
        assert cut.frames.stop - cut.frames.start < 400
        assert middles.searchsorted([cut.frames.start, cut.frames.stop]).tolist() == [cut.words.start, cut.words.stop]
