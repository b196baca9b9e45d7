"""A decoding graph for a user's own language model or list of words, in place of a model's."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.lm_text import parse_lm_text
from kaldi_dt.io.corpora.normalisation import Normalisation
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.arpa import decode_arpa, grammar_fst, is_arpa
from kaldi_dt.io.kaldi.fst import KaldifstBridge
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_text
from kaldi_dt.language.kneser_ney import model_of_sentences
from kaldi_dt.language.model import NgramModel
from kaldi_dt.messages import log
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.grammar import unigram_grammar
from kaldi_dt.search.graph import build_graph
from kaldi_dt.search.lang_building import BACKOFF_SYMBOL
from kaldi_dt.search.ngram import BEGIN, END
from kaldi_dt.system.system import System

_ORDER = 3  # Of the n-gram of a text.
_WORDS_IN_WARNING = 10


def decoding_graph(grammar: Fst, lang: LangDir, system: System) -> Fst:
    """HCLG, as mkgraph builds it."""
    disambiguation = lang.integers("phones/disambig.int")
    lexicon = lang.lexicon_fst("L_disambig.fst", disambiguation)
    return build_graph(lexicon, grammar, disambiguation, system.tree, system.transitions, KaldifstBridge())


def word_loop(words: PathLike | Iterable[str], lang: LangDir, normalisation: Normalisation) -> Fst:
    """A grammar of any sequence of the words in a file or a list, which are all equally likely."""
    path = Path(words) if isinstance(words, str | os.PathLike) else None
    listed = set(normalisation(read_text(path) if path else " ".join(words)))  # type: ignore[arg-type]
    known = _vocabulary(lang)
    _check_known(listed, known, "are left out", path)
    sentence_end = 0
    return unigram_grammar(np.bincount([sentence_end, *(lang.words[word] for word in listed & known)]))


def language_model(lm: PathLike, lang: LangDir, normalisation: Normalisation) -> Fst:
    """The grammar of an ARPA file, or of an n-gram that is estimated from a text."""
    path = Path(lm)  # As a Path, no name is taken for a command.
    text = read_text(path)
    if BACKOFF_SYMBOL not in lang.words:
        cause = f"it lacks {BACKOFF_SYMBOL}, the symbol for backing off"
        raise InputError(cause, "Use --words, or export the model with a newer lang dir", lang.path / "words.txt")
    model = (_read_arpa if is_arpa(text) else _estimate)(text, path, lang, normalisation)
    with error_context(path):
        return grammar_fst(model, lang.words)


def _estimate(text: str, path: Path, lang: LangDir, normalisation: Normalisation) -> NgramModel:
    known = _vocabulary(lang)
    lm_text = parse_lm_text(text, path, known)
    if lm_text.has_ids:
        log.info("%s: took the first field of each line for an utterance id.", path)
    sentences = list(filter(None, (normalisation(" ".join(words)) for words in lm_text.sentences)))
    oov_word = lang.oov_word
    _check_known({word for words in sentences for word in words}, known, f"count as {oov_word}", path)
    return model_of_sentences([[word if word in known else oov_word for word in words] for words in sentences], _ORDER)


def _read_arpa(text: str, path: Path, lang: LangDir, normalisation: Normalisation) -> NgramModel:
    """The n-grams in the lexicon's spelling. Of words that come to be spelled alike, the likeliest is kept."""
    model, warnings = decode_arpa(text, path)
    for warning in warnings:
        log.warning("%s", warning)
    known = _vocabulary(lang)
    originals = {}
    for word, _ in sorted(model.unigrams.items(), key=lambda unigram: unigram[::-1]):
        originals[word if word in known else " ".join(normalisation(word)) or word] = word
    _check_known(originals.keys(), known, "are left out", path)
    spellings = {word: spelling for spelling, word in originals.items() if spelling in known} | {BEGIN: BEGIN, END: END}
    model = model.restricted(spellings)
    return NgramModel([spellings[word] for word in model.words], model.orders)


def _vocabulary(lang: LangDir) -> set[str]:
    return lang.words.keys() - {"<eps>", BACKOFF_SYMBOL, BEGIN, END}


def _check_known(words: Collection[str], known: set[str], treatment: str, path: Path | None) -> None:
    unknown = sorted(set(words) - known)
    some = ", ".join(unknown[:_WORDS_IN_WARNING]) + (", ..." if len(unknown) > _WORDS_IN_WARNING else "")
    if len(unknown) == len(words):
        cause = f"none of the words is in the model's lexicon ({some})" if words else "there are no words"
        raise InputError(cause, "Give words that lang/words.txt in the model has", path)
    if unknown:
        place = f"{path}: " if path else ""
        log.warning("%s%d words are not in the model's lexicon, and %s: %s", place, len(unknown), treatment, some)
