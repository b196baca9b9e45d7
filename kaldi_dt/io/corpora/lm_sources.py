"""What a language model is made of: texts as streams of word ids, and ARPA files."""

import itertools
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.arpa import is_arpa
from kaldi_dt.io.kaldi.arpa_reader import ArpaSections, Selector, blocks_of, read_sections
from kaldi_dt.io.kaldi.streams import Source
from kaldi_dt.io.kaldi.text import fields, read_lines, read_text, to_bytes
from kaldi_dt.language.model import NO_WORD, NgramModel
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.ngram import BEGIN, END

_HEAD_BYTES = 1 << 16
_LINES_AT_ONCE = 50_000
_LINE_END = b"\0"  # No text has this byte.


class WordStream(NamedTuple):
    """Sentences, each between its two marks, as indices into `words`."""

    words: list[str]
    ids: Array


def starts_as_arpa(path: Path) -> bool:
    """Whether a file, which may be too large to read whole, is an ARPA file in an 8-bit encoding."""
    with closing(Source(path)) as source:
        return is_arpa(source.read(_HEAD_BYTES).decode("utf-8-sig", "replace").replace("\r", "\n"))


def read_lm_source(path: Path, selector: Selector | None = None) -> WordStream | ArpaSections:
    """An ARPA file, or a text with a sentence a line. The lines of a data dir's `text` lose their utterance ids."""
    if starts_as_arpa(path):
        return _announced(read_sections(blocks_of(path), path, selector))
    text = read_text(path).replace("\xa0", " ")
    if is_arpa(text[:_HEAD_BYTES]):
        return _announced(read_sections([to_bytes(text)], path, selector))
    return _stream(text, path)


def _announced(arpa: ArpaSections) -> ArpaSections:
    for warning in arpa.warnings:
        log.warning("%s", warning)
    return arpa


def _stream(text: str, path: Path) -> WordStream:
    ids: dict[bytes, int] = defaultdict(itertools.count().__next__)
    begin, end, line_end = ids[BEGIN.encode()], ids[END.encode()], ids[_LINE_END]
    lines = to_bytes(text).split(b"\n")
    if path.name == "text" and path.with_name("utt2spk").exists():
        lines = [b"".join(line.split(None, 1)[1:]) for line in lines]
    parts = []
    for first in range(0, len(lines), _LINES_AT_ONCE):
        words = (b" %b " % _LINE_END).join([b"", *lines[first : first + _LINES_AT_ONCE], b""]).split()
        part = np.fromiter(map(ids.__getitem__, words), np.int32, len(words))
        part = part[(part != begin) & (part != end)]  # The text may have marks of its own.
        part = part[np.append(True, (part[1:] != line_end) | (part[:-1] != line_end))]
        breaks = np.flatnonzero(part == line_end)
        part[breaks] = begin
        parts.append(np.insert(part, breaks, end)[1:-1])
    stream = np.concatenate(parts)
    if not len(stream):
        raise InputError("it is empty", "Give an ARPA file, or a sentence a line", path)
    spelled = [word.decode(errors="surrogateescape") for word in ids if word != _LINE_END]
    return WordStream(spelled, stream - (stream > line_end))


def read_vocabulary(path: Path) -> list[str]:
    """The first field of each line, as in a word list, a lexicon or a `words.txt`."""
    return list(dict.fromkeys(fields(line, 2)[0] for _, line in read_lines(path)))


def ids_in(words: list[str], vocabulary: list[str], otherwise: int) -> Array:
    """[word]: its index in `vocabulary`."""
    index = {word: number for number, word in enumerate(vocabulary)}
    return np.array([index.get(word, otherwise) for word in words], np.int32)


def model_of(arpa: ArpaSections, vocabulary: list[str] | None = None) -> NgramModel:
    """The model of an ARPA file; with `vocabulary`, of its n-grams that have only those words."""
    if vocabulary is None:
        return NgramModel.of_grams(arpa.words, arpa.sections)
    ids = ids_in(arpa.words, vocabulary, NO_WORD)
    return NgramModel.of_grams(vocabulary, [grams._replace(words=ids[grams.words]) for grams in arpa.sections])
