"""The model of an ARPA file, and its conversion to `G.fst`."""

import re
from typing import NamedTuple

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.arpa_reader import read_sections
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.language.grammar import backoff_grammar
from kaldi_dt.language.model import NgramModel
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.lang_building import BACKOFF_SYMBOL
from kaldi_dt.search.ngram import END

_ARPA_MARK = re.compile(r"^[ \t]*\\(data\\|1-grams:)[ \t]*$", re.MULTILINE)


class ArpaFile(NamedTuple):
    """The model of an ARPA file, and warnings about what in it is irregular but can be used, as in Kaldi."""

    model: NgramModel
    warnings: list[str]


def is_arpa(text: str) -> bool:
    """Whether the text of a file is meant as an ARPA model."""
    return bool(_ARPA_MARK.search(text))


def decode_arpa(text: str, path: PathLike) -> ArpaFile:
    """The model in the text of the file `path`."""
    words, sections, lines, warnings = read_sections([to_bytes(text)], path)
    model = NgramModel.of_grams(words, sections)
    for n, (grams, numbers, size) in enumerate(zip(sections, lines, model.sizes, strict=True), 1):
        if size == len(numbers):
            continue
        found = model.find(grams.words)
        is_repeat = found >= 0
        is_repeat[np.unique(found, return_index=True)[1]] = False
        if is_repeat.any():
            merged = f"{is_repeat.sum()} such {n}-grams were merged"
            warnings.append(f"{path}:{numbers[is_repeat][0]}: the n-gram appears twice; {merged}.")
        if len(orphans := grams.words[found < 0]):
            example = " ".join(words[word] for word in orphans[0])
            warnings.append(f"{path}: left out {len(orphans)} n-grams whose history has no line, such as `{example}`.")
    return ArpaFile(model, warnings)


def grammar_fst(model: NgramModel, words: dict[str, int]) -> Fst:
    """`G.fst` for the symbol table `words`, as from Kaldi's format_lm.sh. N-grams with other words are left out."""
    model = model.restricted(words.keys() - {"<eps>", BACKOFF_SYMBOL})
    grammar = backoff_grammar(model, np.array([words.get(word, 0) for word in model.words]), words[BACKOFF_SYMBOL])
    if np.isinf(grammar.finals).all():
        raise InputError(f"no sentence of the lexicon's words reaches {END}", f"Give {END} a unigram")
    return grammar
