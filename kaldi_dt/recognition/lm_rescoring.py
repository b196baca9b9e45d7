"""Rescoring the lattices of a lang dir's grammar with an ARPA file, a `G.carpa` or another `G.fst`."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from kaldi_dt.errors import InputError, UnsupportedError
from kaldi_dt.io.corpora.lm_sources import WordStream, ids_in, model_of, read_lm_source
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.const_arpa import ConstArpa
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.language.grammar import is_backoff_grammar
from kaldi_dt.language.model import NO_WORD
from kaldi_dt.language.rescoring import LmRescorer, forgetting
from kaldi_dt.language.word_pairs import PairFilter, word_pairs
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.messages import log, some_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.lang_building import BACKOFF_SYMBOL
from kaldi_dt.search.ngram import BEGIN, END

_OF_A_LANG_DIR = (".carpa", ".fst")


def rescorer_for(lang: LangDir, lm: Path, lattices: Iterable[Lattice]) -> LmRescorer:
    """It serves only these `lattices`, since of the n-grams only those that they can use are kept."""
    grammar = read_fst(required_file(lang.path, "G.fst", "Give the lang dir of the graph, such as data/lang_test"))
    lm = _model_file(lm)
    words = _Words(lang, grammar.olabels, lm)
    if lm.suffix in _OF_A_LANG_DIR and LangDir(lm.parent).words != lang.words:
        cause = f"its words.txt is not that of {lang.path}"
        raise UnsupportedError(cause, "Give the ARPA file that it was made of", lm.parent)

    if lm.suffix == ".fst":
        graph = read_fst(lm)
        if not is_backoff_grammar(graph, lang.words.get(BACKOFF_SYMBOL, -1)):
            raise UnsupportedError("it is not a back-off n-gram", "Give an ARPA file, or format-lm's grammar", lm)
        words.check(np.bincount(graph.olabels[graph.olabels < words.size], minlength=words.size) > 0, None)
        return LmRescorer(grammar, graph, np.arange(words.size))

    pairs = word_pairs(lattices)
    if lm.suffix == ".carpa":
        stored = ConstArpa(lm, lang.words)
        model = stored.model(words.select(pairs, stored.words, stored.unknown))
        if stored.unknown:  # Kaldi looks for the next history under the word's own id, and finds none.
            words.in_model[words.is_missing] = forgetting(stored.words.index(stored.unknown))
    else:

        def select(unigrams: list[str]) -> PairFilter:
            unknown = next((word for word in (lang.oov_word, "<unk>", "<UNK>") if word in unigrams), None)
            return words.select(pairs, unigrams, unknown)

        arpa = read_lm_source(lm, select)
        if isinstance(arpa, WordStream):
            raise InputError("it is not an ARPA file", "Make one of it with train-lm", lm)
        model = model_of(arpa)
    return LmRescorer(grammar, model, words.in_model)


def _model_file(lm: Path) -> Path:
    """`lm` itself, or the model of a lang dir. A `G.fst` beside a `G.carpa` is usually a copy of the old one."""
    if not lm.is_dir():
        return lm
    return lm / "G.carpa" if (lm / "G.carpa").exists() else required_file(lm, "G.fst", "Give an ARPA file")


class _Words:
    """The words of the old grammar, whose `labels` these are, and what they are in the model `lm`."""

    def __init__(self, lang: LangDir, labels: Array, lm: Path) -> None:
        self._lang, self._lm = lang, lm
        self.size = max(lang.words.values()) + 1
        self._is_used = np.bincount(labels[labels < self.size], minlength=self.size) > 0
        self._is_used[0] = False
        self.in_model = np.full(self.size, NO_WORD)
        self.is_missing = np.ones(self.size, bool)

    def select(self, pairs: Array, unigrams: list[str], unknown: str | None) -> PairFilter:
        """Set `in_model` and `is_missing`, and tell which n-grams the lattices' `pairs` of words can use."""
        self.in_model[list(self._lang.words.values())] = ids_in(list(self._lang.words), unigrams, NO_WORD)
        self.is_missing = self.in_model == NO_WORD
        self.check(~self.is_missing, unknown)
        if unknown:
            self.in_model[self.is_missing] = unigrams.index(unknown)
        marks = ids_in([BEGIN, END], unigrams, NO_WORD)
        return PairFilter(np.where(pairs, self.in_model[pairs.clip(max=self.size - 1)], marks))

    def check(self, is_listed: Array, unknown: str | None) -> None:
        """Name the words that the model lacks, and refuse it if they are the most."""
        is_missing, used = (self._is_used & ~is_listed).tolist(), self._is_used.sum()
        missing = [word for word, number in self._lang.words.items() if is_missing[number]]
        if 2 * len(missing) > used:
            cause = f"it lacks {len(missing)} of the {used} words of {self._lang.path / 'G.fst'} ({some_of(missing)})"
            raise InputError(cause, "Check their spelling and case", self._lm)
        if missing:
            fate = f"count as {unknown}" if unknown else "will not be recognised"
            line = "%d words of the old grammar are not in the new model, and %s: %s."
            log.warning(line, len(missing), fate, some_of(missing))
