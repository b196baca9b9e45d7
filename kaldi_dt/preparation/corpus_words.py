"""The dictionary, the spelling and the language model that go with a corpus."""

import os
from dataclasses import replace
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.dictionaries import UNKNOWN_WORD, dictionary_of, with_unknown_word
from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.corpora.lm_spelling import SpelledLm, read_spelled_lm
from kaldi_dt.io.corpora.normalisation import Normalisation
from kaldi_dt.io.corpora.records import SourceCorpus
from kaldi_dt.io.dirs.dict_dir import read_dictionary
from kaldi_dt.messages import log
from kaldi_dt.search.lexicon import Dictionary


def given_dictionary(lexicon: str, encoding: str) -> Dictionary | None:
    """That of a lexicon file or a dict dir; None if `lexicon` is empty."""
    if not lexicon:
        return None
    if os.path.isdir(lexicon):
        return with_unknown_word(read_dictionary(Path(lexicon)))
    pronunciations, notes = read_lexicon(lexicon, encoding)
    for note in notes:
        log.info("%s", note)
    dictionary = dictionary_of(pronunciations)
    if not dictionary.nonsilence:
        raise InputError("it has only silence and noise", "Write a line `word phones...` for each", lexicon)
    return dictionary


def normalisation_for(corpus: SourceCorpus, known: set[str]) -> Normalisation:
    """Without a lexicon, the text gets the case that most of it has."""
    if known:
        return Normalisation.for_lexicon(known)
    own = Normalisation.for_lexicon(word for each in corpus.utterances for word in each.text.split())
    return replace(own, form="NFC", spellings=(UNKNOWN_WORD,))


def language_model(
    corpus: SourceCorpus, known: set[str], normalisation: Normalisation, path: str, encoding: str
) -> SpelledLm:
    """The ARPA file or text at `path`, spelled as the transcripts are."""
    words = known or {word for each in corpus.utterances for word in normalisation(each.text)}
    lm = read_spelled_lm(Path(path), normalisation, words, encoding)
    if not lm.words & words - {UNKNOWN_WORD}:
        place = "lexicon" if known else "transcripts"
        raise InputError(f"none of its words is in the {place}", "Check that it is of this language", path)
    corpus.notes += lm.notes
    return lm
