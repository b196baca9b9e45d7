"""From a bare list of pronunciations to all that a Kaldi dictionary has: silence, phone sets and an unknown word."""

import statistics
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from kaldi_dt.errors import InputError
from kaldi_dt.language.letters import base_letter
from kaldi_dt.search.lexicon import Dictionary, Pronunciation, SentenceSilence, WordSilence

SILENCE_WORD = "!SIL"
UNKNOWN_WORD = "<UNK>"
_SILENCE = "SIL"
_SPOKEN_NOISE = "SPN"
_NOISES = (_SILENCE, _SPOKEN_NOISE, "NSN")  # As Kaldi's recipes name them. The Montreal Forced Aligner has lower case.
_OWN_WORDS = (SILENCE_WORD.lower(), UNKNOWN_WORD.lower(), "<s>", "</s>", "<eps>", "#0")
_DIGITS = "0123456789"


def dictionary_of(pronunciations: Iterable[Pronunciation], of_letters: bool = False) -> Dictionary:
    """A dictionary of these words, silence and the unknown word.

    Phones that differ only in a final number, which marks stress or tone, share a root of the tree. So do phones
    `of_letters` that differ only in their marks, many of which are too rare to be learnt alone.
    """
    entries = [Pronunciation(SILENCE_WORD, 1.0, (_SILENCE,)), Pronunciation(UNKNOWN_WORD, 1.0, (_SPOKEN_NOISE,))]
    for entry in pronunciations:
        if entry.word.lower() not in _OWN_WORDS:
            is_noise = len(entry.phones) == 1 and entry.phones[0].upper() in _NOISES
            entries.append(entry._replace(phones=(entry.phones[0].upper(),)) if is_noise else entry)
    phones = {phone for entry in entries for phone in entry.phones}
    silence = [phone for phone in _NOISES if phone in phones]

    by_base = defaultdict(list)
    by_marks = defaultdict(list)
    for phone in sorted(phones.difference(silence)):
        base = base_letter(phone).lower() if of_letters else _without_number(phone)
        by_base[base].append(phone)
        by_marks[phone.replace(base, "", 1)].append(phone)
    questions = [silence, *by_marks.values()] if len(by_marks) > 1 else []
    dictionary = Dictionary(entries, [[phone] for phone in silence], list(by_base.values()), _SILENCE, questions)
    return _with_silence_for_all(dictionary)


def _without_number(phone: str) -> str:
    base = phone.rstrip(_DIGITS)
    return base if any(map(str.isalpha, base)) and len(phone) - len(base) == 1 else phone


def with_entries(dictionary: Dictionary, entries: list[Pronunciation]) -> Dictionary:
    """A dictionary with further pronunciations, in its own phones."""
    phones = {phone for row in dictionary.silence + dictionary.nonsilence for phone in row}
    listed = {(entry.word, entry.phones) for entry in dictionary.pronunciations}
    for entry in entries:
        if other := set(entry.phones) - phones:
            raise InputError(f"the lexicon has no phone {min(other)}", "Use its phones", key=entry.word)
    new = [entry for entry in entries if (entry.word, entry.phones) not in listed]
    return _with_silence_for_all(replace(dictionary, pronunciations=[*dictionary.pronunciations, *new]))


def with_unknown_word(dictionary: Dictionary) -> Dictionary:
    """A dictionary that has `UNKNOWN_WORD`. If it lacked that, it sounds like its own <unk>, or else like silence."""
    entries = dictionary.pronunciations
    if any(entry.word == UNKNOWN_WORD for entry in entries):
        return dictionary
    own = (entry.phones for entry in entries if entry.word.upper() == UNKNOWN_WORD)
    return with_entries(dictionary, [Pronunciation(UNKNOWN_WORD, 1.0, next(own, (dictionary.optional_silence,)))])


def _with_silence_for_all(dictionary: Dictionary) -> Dictionary:
    """Kaldi wants probabilities of silence for all words or for none. Those that have none get the mean."""
    known = [entry.silence.probability_after for entry in dictionary.pronunciations if entry.silence]
    if not known:
        return dictionary
    usual = WordSilence(round(statistics.fmean(known), 3), 1.0, 1.0)
    return replace(
        dictionary,
        pronunciations=[entry._replace(silence=entry.silence or usual) for entry in dictionary.pronunciations],
        # A lexicon does not say how often a recording starts with silence, so that is left open.
        sentence_silence=dictionary.sentence_silence or SentenceSilence(0.5, 1.0, 1.0),
    )
