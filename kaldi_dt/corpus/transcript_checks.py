"""Whether a data dir's text can be trained on with a lang dir. `check` and the stages both ask here."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection
from itertools import chain, combinations

from kaldi_dt.corpus.audio_findings import utterances_with
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.audio import CUT_SHORT, SILENT
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dict_dir import RESERVED_WORDS
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.text import place_of, read_symbols, read_text, to_bytes
from kaldi_dt.messages import some_of

_EXAMPLES = 3
_LEGACY_BYTE = re.compile("[\udc80-\udcff]")


def _as_unicode(word: str) -> str:
    """A word with bytes that are not UTF-8, read in the commonest legacy encoding."""
    return to_bytes(word).decode("cp1252", errors="replace") if _LEGACY_BYTE.search(word) else word


def _in_one_form(word: str) -> str:
    """Composed, with plain apostrophes, and without invisible characters such as a soft hyphen."""
    return _without("Cf", unicodedata.normalize("NFKC", word).replace("\u2019", "'"))


def _without_punctuation(word: str) -> str:
    """An apostrophe inside a word stays: COUNT'S is another word than COUNTS."""
    if word.isalnum():
        return word
    return "'".join(_without("P", part) for part in word.split("'")).strip("'")


def _without(category: str, word: str) -> str:
    if word.isalnum():
        return word
    return "".join(letter for letter in word if not unicodedata.category(letter).startswith(category))


# The ways in which a word may differ from the lexicon's spelling, each with the function that takes it away.
_DIFFERENCES: dict[str, Callable[[str], str]] = {
    "encoding": _as_unicode,
    "Unicode form": _in_one_form,
    "letter case": str.casefold,
    "punctuation": _without_punctuation,
}


def missing_transcripts(data: DataDir) -> dict[str, str]:
    """For each utterance that has no words to align to, the reason."""
    text = data.text
    return {
        key: "an empty transcript" if key in text else "no transcript" for key in data.utterances if not text.get(key)
    }


def unusable_audio(data: DataDir) -> dict[str, str]:
    """The same for the utterances that cannot hold their words, by what was found as their features were made."""
    cut = [key for key in utterances_with(CUT_SHORT, data) if data.segments[key].end is None]
    reasons = dict.fromkeys(cut, f"a recording that is {CUT_SHORT}")
    return reasons | dict.fromkeys(utterances_with(SILENT, data), "a silent recording")


def check_reserved_words(data: DataDir, lang: LangDir | None = None) -> None:
    """Refuse a text with a symbol that no lexicon can spell, unless that of `lang` does."""
    reserved = set(RESERVED_WORDS).intersection(chain.from_iterable(data.text.values()))
    if reserved and lang:
        spelled = {word for word, _ in lang.lexicon}
        reserved = {word for word in reserved if lang.words.get(word) not in spelled}
    if reserved:
        keys = [key for key, words in data.text.items() if not reserved.isdisjoint(words)]
        cause = f"{len(keys)} of its transcripts have {', '.join(sorted(reserved))}, which Kaldi reserves"
        remedy = "Remove them: they are no words, and sentences need no marks at their ends"
        raise InputError(cause, remedy, place_of(data.path / "text", keys[0]), keys[0])


def check_transcripts(data: DataDir, lang: LangDir) -> str | None:
    """Refuse a text with reserved symbols, or in which most utterances are missing or most words unknown.

    If only some words are unknown, the result is a sentence about them.
    """
    path = data.path / "text"
    check_reserved_words(data, lang)
    UtteranceCounts.of(data.utterances, missing_transcripts(data)).check(
        path, "Write a line `utterance word word ...` for each, with the ids of utt2spk"
    )
    counts = Counter(chain.from_iterable(data.text.values()))
    # Parsing a large words.txt takes a second, which a stage should not spend twice.
    known = set(re.findall(r"^[ \t]*([^ \t\n]+)", read_text(lang.file("words.txt")), re.MULTILINE))
    unknown = Counter({word: count for word, count in counts.items() if word not in known})
    if not unknown:
        return None
    cause = f"{unknown.total()} of {counts.total()} words are not in the lexicon of {lang.path}"
    explanation, remedy = _explained(unknown, known)
    if 2 * unknown.total() > counts.total():
        read_symbols(lang.file("words.txt"))  # If that file is damaged, it is the true cause.
        raise InputError(cause + explanation, remedy, path)
    return f"{path}: {cause}, and count as the OOV word{explanation}. {remedy}."


def _explained(unknown: Counter[str], known: Collection[str]) -> tuple[str, str]:
    """A clause that says why the words are unknown, with examples, and the remedy."""
    left = [word for word, _ in unknown.most_common()]
    clauses = []
    # One pass over the lexicon finds the few words that are worth a closer look.
    loose = {_plain(word, _DIFFERENCES) for word in left} - {""}
    candidates = sorted(word for word in known if _plain(word, _DIFFERENCES) in loose and word not in RESERVED_WORDS)
    sizes = range(1, len(_DIFFERENCES) + 1) if candidates else ()
    for names in chain.from_iterable(combinations(_DIFFERENCES, size) for size in sizes):
        spellings = {_plain(word, names): word for word in candidates}
        near = {word: spellings[_plain(word, names)] for word in left if _plain(word, names) in spellings}
        if near:
            # Two forms of a word look the same in print.
            show: Callable[[str], str] = ascii if {"encoding", "Unicode form"} & set(names) else str
            examples = ", ".join(f"{show(word)} for {show(near[word])}" for word in list(near)[:_EXAMPLES])
            clauses.append(f"{sum(unknown[word] for word in near)} differ only in {' and '.join(names)} ({examples})")
            left = [word for word in left if word not in near]
    if not clauses:
        is_legacy = _LEGACY_BYTE.search("".join(left))
        remedy = "Save the text as UTF-8 if the lexicon is" if is_legacy else "Add them to the lexicon"
        return f" ({some_of(left)})", remedy
    remedy = "Write the words exactly as the lexicon does"
    if left:
        clauses.append(f"the others are {some_of(left)}")
        remedy += ", and add the others to it"
    return f": {'; '.join(clauses)}", remedy


def _plain(word: str, differences: Collection[str]) -> str:
    if word.isascii() and word.isalnum():  # Nearly every word of a large lexicon takes this quick way.
        return word.lower() if "letter case" in differences else word
    for name in differences:
        word = _DIFFERENCES[name](word)
    return word
