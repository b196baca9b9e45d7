"""A language model, or the text for one, spelled as the transcripts are."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.io.corpora.lm_sources import WordStream
from kaldi_dt.io.corpora.lm_text import parse_lm_text
from kaldi_dt.io.kaldi.arpa import decode_arpa, is_arpa
from kaldi_dt.io.kaldi.arpa_writer import encode_arpa
from kaldi_dt.io.kaldi.streams import write_bytes
from kaldi_dt.io.kaldi.text import read_unicode, write_lines
from kaldi_dt.language.model import NgramModel
from kaldi_dt.language.spelling import Speller
from kaldi_dt.search.ngram import BEGIN, END

_COMMONEST = 100_000  # Rarer words of a large text are mostly misprints, and would only swell the graph.


class SpelledLm(NamedTuple):
    """A model or a text; its words, with the commonest first; and sentences for the user."""

    source: NgramModel | WordStream
    words: list[str]
    notes: list[str]

    def worth_guessing(self, is_listed: Callable[[str], bool]) -> list[str]:
        """The words that should have a pronunciation: the common ones, and those that have one anyway."""
        return [*self.words[:_COMMONEST], *filter(is_listed, self.words[_COMMONEST:])]

    def write(self, folder: Path) -> None:
        """As `lm.arpa`, or as `lm.txt` with a sentence a line."""
        if isinstance(self.source, NgramModel):
            write_bytes(folder / "lm.arpa", encode_arpa(self.source))
        else:
            write_lines(folder / "lm.txt", _lines(self.source))


def _lines(text: WordStream) -> Iterator[str]:
    words = np.array(text.words, object)
    ends = np.flatnonzero(text.ids == text.words.index(END)).tolist()
    for before, end in zip([-1, *ends], ends, strict=False):
        yield " ".join(words[text.ids[before + 2 : end]])


def word_stream(sentences: Iterable[list[str]]) -> WordStream:
    """Of those sentences that have words."""
    ids: dict[str, int] = defaultdict(itertools.count(2).__next__, {BEGIN: 0, END: 1})
    marked = itertools.chain.from_iterable((BEGIN, *words, END) for words in sentences if words)
    stream = np.fromiter(map(ids.__getitem__, marked), np.int32)
    return WordStream(list(ids), stream)


def read_spelled_lm(path: Path, speller: Speller, known: set[str], encoding: str = "") -> SpelledLm:
    """Read an ARPA file or a text. The `known` words help to tell utterance ids."""
    text = read_unicode(path, encoding)
    if not is_arpa(text):
        sentences, has_ids, warnings = parse_lm_text(text.replace("\xa0", " "), path, known)
        stream = word_stream(speller(" ".join(words)) for words in sentences)
        counts = Counter(dict(zip(stream.words[2:], np.bincount(stream.ids)[2:].tolist(), strict=True)))
        notes = [f"{path}: took each first field for an utterance id."] if has_ids else []
        return SpelledLm(stream, [word for word, _ in counts.most_common()], [*notes, *warnings])

    model, warnings = decode_arpa(text, path)
    # Merging two words would need new back-off weights. The likelier one gets the spelling.
    taken = set(model.words)
    spellings = {}
    words = []
    for word, _ in sorted(model.unigrams.items(), key=lambda unigram: -unigram[1]):
        spelled = [word] if word in known else speller(word)
        if len(spelled) == 1 and spelled[0] not in taken:
            spellings[word] = spelled[0]
            taken.add(spelled[0])
        if spelled == [word] or word in spellings:
            words += spelled
    if spellings:
        model = NgramModel([spellings.get(word, word) for word in model.words], model.orders)
        word, spelling = next(iter(spellings.items()))
        warnings.append(f"{path}: spelled {len(spellings)} words as the transcripts do ({word} -> {spelling}).")
    return SpelledLm(model, words, warnings)
