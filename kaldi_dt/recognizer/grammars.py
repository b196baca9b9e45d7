"""What a model can recognise, if that is not just its own words under its own language model."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.lm_spelling import SpelledLm, read_spelled_lm
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.arpa import grammar_fst
from kaldi_dt.io.kaldi.fst import KaldifstBridge, read_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_unicode
from kaldi_dt.io.models.language_model import read_language_model
from kaldi_dt.io.models.package import LANGUAGE_MODEL, ModelPackage
from kaldi_dt.language.growth import with_model, with_words
from kaldi_dt.language.kneser_ney import Estimated, kneser_ney, model_of_sentences
from kaldi_dt.language.model import NgramModel
from kaldi_dt.language.pruning import for_graph
from kaldi_dt.messages import log, some_of
from kaldi_dt.recognizer.lexicon import DISAMBIGUATION, ModelLexicon
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.grammar import unigram_grammar
from kaldi_dt.search.graph import build_graph
from kaldi_dt.search.lang_building import BACKOFF_SYMBOL
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.search.ngram import BEGIN, END
from kaldi_dt.search.sampling import sampled_sentences
from kaldi_dt.system.system import System

_ORDER = 3  # Of the n-gram of a text.
# So many words are drawn from a graph for each of its arcs, within limits.
_DRAWS_AN_ARC = 2
_DRAWS = (200_000, 10_000_000)


class Language(NamedTuple):
    """A lexicon and a grammar. `whole` is the model that the grammar was pruned from, if it was made from one."""

    lang: LangDir
    grammar: Fst
    whole: NgramModel | None
    guesses: list[Pronunciation]

    def graph(self, system: System) -> Fst:
        """HCLG, as mkgraph builds it."""
        disambiguation = self.lang.integers(DISAMBIGUATION)
        lexicon = self.lang.lexicon_fst("L_disambig.fst", disambiguation)
        return build_graph(lexicon, self.grammar, disambiguation, system.tree, system.transitions, KaldifstBridge())


def word_loop(words: PathLike | Iterable[str], lexicon: ModelLexicon, encoding: str) -> Language:
    """Any sequence of the words in a file or a list, which are all equally likely."""
    path = Path(words) if isinstance(words, str | os.PathLike) else None
    lines = read_unicode(path, encoding).split("\n") if path else words
    listed = Counter(word for line in lines for word in lexicon.speller(line))  # type: ignore[union-attr]
    lang, guesses = _covering(lexicon, listed, path, "are left out")
    sentence_end = 0
    counts = np.bincount([sentence_end, *(lang.words[word] for word in listed if word in lang.words)])
    return Language(lang, unigram_grammar(counts), None, guesses)


def given_language(lm: PathLike, lexicon: ModelLexicon, encoding: str) -> Language:
    """That of an ARPA file, or of an n-gram that is estimated from a text."""
    lang, guesses, estimated = _read(Path(lm), lexicon, encoding)  # As a Path, no name is taken for a command.
    with error_context(lm):
        return _language(lang, estimated, guesses)


def extended_language(
    package: ModelPackage, lexicon: ModelLexicon, text: str = "", text_weight: float = 0.0, encoding: str = ""
) -> Language:
    """The model's own, with all added words, and mixed with a text or an ARPA file.

    A model that has no language of its own gets that of the text. Added words that the text lacks are for aligning.
    """
    if text and not package.has_graph:
        lang, guesses, estimated = _read(Path(text), lexicon, encoding, lexicon.added)
        return _language(lang, estimated, guesses)
    model = (
        read_language_model(package.root / LANGUAGE_MODEL)
        if package.has_lm
        else _model_of_graph(package.graph_file, lexicon.lang)
    )
    if text:
        lang, guesses, (of_text, _) = _read(Path(text), lexicon, encoding, lexicon.added)
        model = with_model(model, of_text, text_weight)
    else:
        lang, guesses = lexicon.covering(lexicon.added)
    return _language(lang, Estimated(with_words(model, lexicon.added), []), guesses)


def _language(lang: LangDir, estimated: Estimated, guesses: list[Pronunciation]) -> Language:
    if BACKOFF_SYMBOL not in lang.words:
        cause = f"it lacks {BACKOFF_SYMBOL}, the symbol for backing off"
        raise InputError(cause, "Use --words, or export the model with a newer lang dir", lang.path / "words.txt")
    return Language(lang, grammar_fst(for_graph(*estimated), lang.words), estimated.model, guesses)


def _read(
    path: Path, lexicon: ModelLexicon, encoding: str, more: Iterable[str] = ()
) -> tuple[LangDir, list[Pronunciation], Estimated]:
    lm = read_spelled_lm(path, lexicon.speller, {*lexicon.lang.words, *lexicon.added}, encoding)
    for note in lm.notes:
        log.warning("%s", note)
    fate = "are left out" if isinstance(lm.source, NgramModel) else f"count as {lexicon.lang.oov_word}"
    lang, guesses = _covering(lexicon, lm.worth_guessing(lexicon.lists), path, fate, more)
    return lang, guesses, _estimated(lm, lang)


def _estimated(lm: SpelledLm, lang: LangDir) -> Estimated:
    if isinstance(lm.source, NgramModel):
        return Estimated(lm.source.restricted(lang.words), [])
    spelled = [word if word in lang.words or word in (BEGIN, END) else lang.oov_word for word in lm.source.words]
    words, ids = np.unique(np.array(spelled, object), return_inverse=True)
    return kneser_ney(words.tolist(), ids.astype(np.int32)[lm.source.ids], _ORDER)


def _covering(
    lexicon: ModelLexicon, words: Iterable[str], path: Path | None, fate: str, more: Iterable[str] = ()
) -> tuple[LangDir, list[Pronunciation]]:
    """Words that get no pronunciation are named."""
    wanted = set(words)
    lang, guesses = lexicon.covering(wanted.union(more))
    unknown = sorted(wanted - lang.words.keys())
    if len(unknown) == len(wanted):
        cause = f"none of the words is in the model's lexicon ({some_of(unknown)})" if wanted else "there are no words"
        raise InputError(cause, "Give words of its language, or their pronunciations with --lexicon", path)
    if unknown:
        place = f"{path}: " if path else ""
        log.warning("%s%d words have no pronunciation, and %s: %s", place, len(unknown), fate, some_of(unknown))
    return lang, guesses


def _model_of_graph(path: Path, lang: LangDir) -> NgramModel:
    """A model that was exported without --lm has its language model only inside its graph."""
    log.warning(
        "The model holds no language model, so a poorer one is estimated from sentences that its graph generates. "
        "To keep the real one, export the model with --lm."
    )
    graph = read_fst(path)
    spellings = {number: word for word, number in lang.words.items()}
    words = np.setdiff1d(graph.olabels, [0]).tolist()
    if not spellings.keys() >= set(words):
        raise InputError("it has a word that words.txt lacks", "Export the model again", path)
    drawn = sampled_sentences(graph, int(np.clip(_DRAWS_AN_ARC * len(graph.src), *_DRAWS)))
    # Each word is a sentence too, so that the rarest are not lost.
    return model_of_sentences([[spellings[word] for word in each] for each in (*drawn, *zip(words))], _ORDER)
