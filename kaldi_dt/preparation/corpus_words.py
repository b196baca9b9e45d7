"""The dictionary, the spelling and the language model that go with a corpus."""

import os
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.dictionaries import SILENCE_WORD, UNKNOWN_WORD, dictionary_of, with_entries, with_unknown_word
from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.corpora.lm_spelling import SpelledLm, read_spelled_lm
from kaldi_dt.io.corpora.records import SourceCorpus
from kaldi_dt.io.dirs.dict_dir import RESERVED_WORDS, read_dictionary
from kaldi_dt.language.guessing import Guesser
from kaldi_dt.language.letters import LetterTable
from kaldi_dt.language.non_speech import usual_remarks
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.language.spelling import NOISE, Speller, Token
from kaldi_dt.messages import log, some_of
from kaldi_dt.search.lexicon import Dictionary, Pronunciation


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


def words_in(dictionary: Dictionary | None) -> set[str]:
    return {entry.word for entry in dictionary.pronunciations} if dictionary else {SILENCE_WORD, UNKNOWN_WORD}


def normalisation_for(texts: list[str], dictionary: Dictionary | None, table: LetterTable) -> Normalisation:
    """The lexicon's rules or, without one, the texts' own."""
    rules = Normalisation.for_lexicon(words_in(dictionary)) if dictionary else Normalisation.for_letters(texts, table)
    return replace(rules, remarks=tuple(usual_remarks(texts)))


def check_letters_occur(rules: Normalisation, texts: list[str]) -> None:
    """A table of letters in another layout or script would quietly have no effect."""
    table = rules.sounds or {}
    whole = rules.lower(rules.tidy(" ".join(texts))) if table else ""
    if unused := [letters for letters in table if letters not in whole]:
        if len(unused) == len(table):
            cause = f"none of its letters ({some_of(unused)}) is in the transcripts"
            raise InputError(cause, "Write the letters first on each line, and then their phones")
        log.warning("These of --letters are in no transcript: %s.", some_of(unused))


def training_words(tokens: Iterable[Token]) -> list[str]:
    """The usual readings. The unknown word takes up whatever sound a remark stands for."""
    words = (word for token in tokens for word, _ in token.readings[0])
    return [UNKNOWN_WORD if word == NOISE else word for word in words if word not in RESERVED_WORDS]


def language_model(corpus: SourceCorpus, words: set[str], speller: Speller, path: str, encoding: str) -> SpelledLm:
    """The ARPA file or text at `path`, spelled as the transcripts are. `words` are theirs and the lexicon's."""
    lm = read_spelled_lm(Path(path), speller, words, encoding)
    if not words.intersection(lm.words) - {UNKNOWN_WORD}:
        cause = "none of its words is in the lexicon or the transcripts"
        raise InputError(cause, "Check that it is of this language", path)
    corpus.notes += lm.notes
    return lm


def dictionary_with(
    words: Collection[str], given: Dictionary | None, rules: Normalisation
) -> tuple[Dictionary, list[Pronunciation]]:
    """A dictionary with as many of the words as can be pronounced, and what was guessed for it from a given one."""
    missing = set(words) - words_in(given)
    if not given:
        return dictionary_of(Guesser(rules, list)(missing), of_letters=True), []
    silence = {phone for row in given.silence for phone in row}
    guesses = Guesser(rules, lambda: (each for each in given.pronunciations if silence.isdisjoint(each.phones)))(
        missing
    )
    return with_entries(given, guesses), guesses
