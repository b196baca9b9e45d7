"""From texts and ARPA files to one language model."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_dt.io.corpora.lm_sources import WordStream, ids_in, model_of
from kaldi_dt.io.dirs.dict_dir import RESERVED_WORDS
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.arpa_reader import ArpaSections
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.language.kneser_ney import Estimated, kneser_ney
from kaldi_dt.language.mixing import best_weights, mixture
from kaldi_dt.language.model import NgramModel, windows
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.ngram import BEGIN, END

LmSource = WordStream | ArpaSections
_CORPUS_ORDER = 3
_LEAST_SHARE_OF_TEXT = 0.5  # Dev is like the transcripts, but a user gives text for what is to be recognised.


class LmVocabulary(NamedTuple):
    """The words of a model, and the index of the one that stands for all others."""

    words: list[str]
    unknown: int

    def ids_of(self, text: WordStream) -> Array:
        return ids_in(text.words, self.words, self.unknown)[text.ids]


def choose_vocabulary(
    sources: Sequence[LmSource], allowed: Collection[str] | None, size: int, oov: str
) -> LmVocabulary:
    """The `allowed` words, or those of the sources; at most `size`, unless that is 0.

    A word is ranked by the sum of its shares, so that a small source's common words stay beside a large one's.
    """
    shares: dict[str, float] = defaultdict(float)
    for source in sources:
        if isinstance(source, WordStream):
            own: Array = np.bincount(source.ids, minlength=len(source.words)) / len(source.ids)
        else:
            unigrams = source.sections[0]
            own = np.bincount(unigrams.words[:, 0], 10**unigrams.log_probs, len(source.words))
        for word, share in zip(source.words, own.tolist(), strict=True):
            shares[word] += share
    words = sorted({*(shares if allowed is None else allowed)} - {*RESERVED_WORDS, oov}, key=to_bytes)
    if size:
        words = sorted(sorted(words, key=lambda word: -shares[word])[:size], key=to_bytes)
    return LmVocabulary([BEGIN, END, oov, *words], 2)


def train_language_model(
    sources: Sequence[LmSource], vocabulary: LmVocabulary, order: int, dev: WordStream | None
) -> tuple[Estimated, list[float]]:
    """The model, and each source's weight in it. Without `dev`, several sources must be texts, and are one text."""
    texts = [vocabulary.ids_of(source) for source in sources if isinstance(source, WordStream)]
    if len(texts) == len(sources) and (dev is None or len(texts) == 1):
        total = sum(map(len, texts))
        return kneser_ney(vocabulary.words, np.concatenate(texts), order), [len(text) / total for text in texts]
    parts = [
        kneser_ney(vocabulary.words, texts.pop(0), order)
        if isinstance(source, WordStream)
        else Estimated(model_of(source, vocabulary.words), [])
        for source in sources
    ]
    weights = _weights(parts, vocabulary, dev, order) if dev is not None and len(parts) > 1 else np.ones(1)
    return _mixed(parts, weights, order), weights.tolist()


def corpus_models(
    transcripts: Sequence[WordStream], more: WordStream | None, dev: WordStream, known: Collection[str], oov: str
) -> list[Estimated]:
    """A trigram for each text of transcripts, over the `known` words that occur. Each is mixed with a user's text.

    The weights are chosen with the first transcripts, since the others may hold `dev`.
    """
    models = []
    weights = None
    for own in transcripts:
        sources = [own, more] if more else [own]
        vocabulary = choose_vocabulary(sources, {w for each in sources for w in each.words if w in known}, 0, oov)
        parts = [kneser_ney(vocabulary.words, vocabulary.ids_of(each), _CORPUS_ORDER) for each in sources]
        if more and weights is None:
            share = max(_weights(parts, vocabulary, dev, _CORPUS_ORDER)[1], _LEAST_SHARE_OF_TEXT)
            weights = np.array([1 - share, share])
        models.append(parts[0] if weights is None else _mixed(parts, weights, _CORPUS_ORDER))
    return models


def _weights(parts: Sequence[Estimated], vocabulary: LmVocabulary, dev: WordStream, order: int) -> Array:
    known = _known_windows(vocabulary, dev, order)
    return best_weights(np.column_stack([10 ** part.model.log_probs(known) for part in parts]))


def _mixed(parts: Sequence[Estimated], weights: Array, order: int) -> Estimated:
    """The frequencies of its histories are known if those of all parts are."""
    model = mixture([part.model for part in parts], weights, order)
    frequencies = []
    for n in range(1, len(model.orders)) if all(part.frequencies for part in parts) else ():
        grams = model.grams(n)
        frequencies.append(np.zeros(len(grams), np.float32))
        for weight, (own, of_orders) in zip(weights, parts, strict=True):
            if n <= len(of_orders):
                frequencies[-1] += weight * np.append(of_orders[n - 1], 0)[own.find(grams)]
    return Estimated(model, frequencies)


def evaluate(model: NgramModel, vocabulary: LmVocabulary, text: WordStream) -> Results:
    """The perplexity, which counts the ends of sentences and not the unknown words; and how many those are."""
    log_probs = model.log_probs(_known_windows(vocabulary, text, len(model.orders)))
    counts = np.bincount(text.ids, minlength=len(text.words))
    is_unknown = ids_in(text.words, vocabulary.words, vocabulary.unknown) == vocabulary.unknown
    unknown = Counter({text.words[word]: int(counts[word]) for word in np.flatnonzero(is_unknown)})
    return {
        "perplexity": float(10 ** -log_probs.mean()),
        "words": num_words(text),
        "unknown": unknown.total(),
        "unknown_words": dict(unknown.most_common()),
    }


def num_words(text: WordStream) -> int:
    """Without the marks of its sentences."""
    return len(text.ids) - 2 * int((text.ids == text.words.index(BEGIN)).sum())


def _known_windows(vocabulary: LmVocabulary, text: WordStream, order: int) -> Array:
    found = windows(vocabulary.ids_of(text), vocabulary.words.index(BEGIN), order)
    return found[found[:, -1] != vocabulary.unknown]
