"""A Kaldi dictionary directory, such as `data/local/dict`."""

import hashlib
import math
import re
from pathlib import Path

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.lexicons import check_plain_lexicon, mistaken_for_phone, parse_probability
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.lang_dir import POSITION_NAMES
from kaldi_dt.io.kaldi.numbers import real_or_nan
from kaldi_dt.io.kaldi.streams import read_bytes
from kaldi_dt.io.kaldi.text import fields, place_of, read_keyed, read_lines, read_text, write_lines
from kaldi_dt.search.lexicon import Dictionary, Pronunciation, SentenceSilence, WordSilence

RESERVED_WORDS = ("<eps>", "#0", "<s>", "</s>")
# How many numbers follow the word in each lexicon. The first of these files that exists is the one that counts.
NUMBER_COLUMNS = {"lexiconp_silprob.txt": 4, "lexiconp.txt": 1, "lexicon.txt": 0}
_TWINS = ("lexicon.txt", "lexiconp.txt")
_CHECKSUM_FILE = ".derived.sha256"  # Of the lexicon that `write_missing_lexicon` made, as sha256sum prints it.
DICT_FILES = (
    *NUMBER_COLUMNS,
    *("silence_phones.txt", "nonsilence_phones.txt", "optional_silence.txt", "extra_questions.txt"),
    *("silprob.txt", "word_boundary.txt"),
)


def read_dictionary(folder: Path) -> Dictionary:
    """Read the phone lists, extra questions and lexicon, and check them against one another."""
    known: set[str] = set()
    silence, nonsilence = (_phone_rows(folder, f"{kind}_phones.txt", known) for kind in ("silence", "nonsilence"))
    path = required_file(folder, "optional_silence.txt", "Write the name of the silence phone into it")
    optional = [phone for _, line in read_lines(path) for phone in fields(line)]
    if len(optional) != 1 or not any(optional[0] in row for row in silence):
        raise InputError("it must name one phone of silence_phones.txt", "Mend the file", path)
    path = folder / "extra_questions.txt"
    questions = []
    if path.exists():
        questions = [_checked_phones(fields(line), known, place) for place, line in read_lines(path)]
    pronunciations = _pronunciations(folder, known)
    sentence_silence = _sentence_silence(folder) if pronunciations[0].silence else None
    word_boundary = _word_boundary(folder / "word_boundary.txt", known)
    return Dictionary(pronunciations, silence, nonsilence, optional[0], questions, sentence_silence, word_boundary)


def _phone_rows(folder: Path, name: str, known: set[str]) -> list[list[str]]:
    """The lines of a list of phones. Its phones are added to `known`."""
    path = required_file(folder, name, "Write the phones into it, one a line")
    rows = []
    for place, line in read_lines(path):
        rows.append(fields(line))
        for phone in rows[-1]:
            if phone in known:
                raise InputError("the phone is listed twice", "Keep one of them", place, phone)
            if phone == "<eps>" or re.search("^#|_[BEIS]$", phone):
                raise InputError("Kaldi reserves phone names of this form", "Rename the phone", place, phone)
            known.add(phone)
    if not rows:
        raise InputError("it is empty", "Write the phones into it, one a line", path)
    return rows


def _checked_phones(phones: list[str], known: set[str], place: str, word: str | None = None) -> list[str]:
    for phone in phones:
        if phone in known:
            continue
        mistake = mistaken_for_phone(word or "", phone)
        if mistake == "comment":
            raise InputError("the line has a comment, which a dict dir does not allow", "Remove it", place, word)
        remedy = "Add it to nonsilence_phones.txt or silence_phones.txt, or mend the line"
        if mistake == "number" and word:
            remedy = "If it is a probability: lexiconp.txt has one number after the word, lexiconp_silprob.txt four"
        raise InputError(f"the phone {phone} is in no list of phones", remedy, place, word)
    return phones


def _word_boundary(path: Path, known: set[str]) -> dict[str, str]:
    """The places in a word of phones that come with their own marks; nothing if the file is absent."""
    if not path.exists():
        return {}
    positions = {}
    for place, line in read_lines(path):
        phone, *position = fields(line)
        if len(position) != 1 or position[0] not in POSITION_NAMES:
            raise InputError("unknown position", f"Write one of {', '.join(POSITION_NAMES)}", place, phone)
        positions[phone] = position[0]
    # The file may be about phones that only get their marks later, in which case it is never used.
    return positions if positions.keys() <= known else {}


def _pronunciations(folder: Path, known: set[str]) -> list[Pronunciation]:
    derived = _derived_lexicon(folder)
    paths = [folder / name for name in NUMBER_COLUMNS if (folder / name).exists() and name != derived]
    if not paths:
        paths = [required_file(folder, "lexicon.txt", "Write a line `word phones...` for each word")]
    entries = _read_entries(paths[0], known)
    for other in paths[1:]:
        # Kaldi's script leaves a lexiconp.txt behind, which would silently hide later edits of lexicon.txt.
        if differing := _read_entries(other, known).keys() ^ entries.keys():
            remedy = "Remove the one that is out of date"
            raise InputError(f"it differs from {other.name}", remedy, paths[0], min(differing)[0])
    with error_context(paths[0]):
        check_plain_lexicon(list(entries.values()))
    return list(entries.values())


def _read_entries(path: Path, known: set[str]) -> dict[tuple[str, ...], Pronunciation]:
    """The lines of one of the lexicons, by word and phones."""
    num_numbers = NUMBER_COLUMNS[path.name]
    entries: dict[tuple[str, ...], Pronunciation] = {}
    for place, line in read_lines(path):
        word, *rest = fields(line)
        numbers = rest[:num_numbers]
        phones = rest[num_numbers:]
        if word in RESERVED_WORDS:
            raise InputError("the word is reserved", "Remove the line", place, word)
        probability = parse_probability(numbers[0], place, word) if numbers else 1.0
        if not phones:
            layout = " ".join(["word", *["number"] * num_numbers, "phones..."])
            raise InputError("the word has no phones", f"Write the line as `{layout}`", place, word)
        silence = _word_silence(numbers[1:], place, word) if numbers[1:] else None
        _checked_phones(phones, known, place, word)
        entries.setdefault((word, *phones), Pronunciation(word, probability, tuple(phones), silence))
    if not entries:
        raise InputError("it is empty", "Write a line `word phones...` for each word", path)
    return entries


def _word_silence(texts: list[str], place: str, word: str) -> WordSilence:
    probability, *factors = texts
    return WordSilence(
        _silence_probability(probability, place, word), *(_factor(text, place, word) for text in factors)
    )


def _silence_probability(text: str, place: str, key: str) -> float:
    probability = real_or_nan(text)
    if not 0 < probability < 1:
        raise InputError(f"{text!r} is not a probability of silence", "Write one above 0 and below 1", place, key)
    return probability


def _factor(text: str, place: str, key: str) -> float:
    factor = real_or_nan(text)
    if not 0 < factor < math.inf:
        raise InputError(f"{text!r} is not a correction factor", "Write a number above 0, such as 1.0", place, key)
    return factor


def _sentence_silence(folder: Path) -> SentenceSilence:
    remedy = "Give it the lines `<s> probability`, `</s>_s factor` and `</s>_n factor`"
    path = required_file(folder, "silprob.txt", f"lexiconp_silprob.txt needs it. {remedy}")
    table = read_keyed(path, num_fields=2)
    parsers = {"<s>": _silence_probability, "</s>_s": _factor, "</s>_n": _factor}
    if unknown := table.keys() - {*parsers, "overall"}:  # Kaldi makes no use of the overall probability either.
        raise InputError("the line is not expected here", remedy, place_of(path, min(unknown)), min(unknown))
    if missing := parsers.keys() - table.keys():
        raise InputError(f"it has no line for {min(missing)}", remedy, path)
    return SentenceSilence(*(parse(table[key], place_of(path, key), key) for key, parse in parsers.items()))


def lexicon_lines(pronunciations: list[Pronunciation], num_numbers: int) -> list[str]:
    """The lines of a lexicon with one of the `NUMBER_COLUMNS`."""
    lines = []
    for entry in pronunciations:
        numbers = [entry.probability, *(entry.silence or ())][:num_numbers]
        lines.append(" ".join([entry.word, *map(str, numbers), *entry.phones]))
    return lines


def write_dictionary(folder: Path, dictionary: Dictionary) -> None:
    """Write a dict dir."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in dictionary_files(dictionary).items():
        write_lines(folder / name, lines)


def dictionary_files(dictionary: Dictionary) -> dict[str, list[str]]:
    """The lines of each file. Beside `lexicon.txt` are the lexicons with numbers, if the dictionary has any."""
    entries = dictionary.pronunciations
    files = {
        "silence_phones.txt": list(map(" ".join, dictionary.silence)),
        "nonsilence_phones.txt": list(map(" ".join, dictionary.nonsilence)),
        "optional_silence.txt": [dictionary.optional_silence],
        "extra_questions.txt": list(map(" ".join, dictionary.extra_questions)),
        "lexicon.txt": lexicon_lines(entries, 0),
    }
    if any(entry.probability != 1 or entry.silence for entry in entries):
        files["lexiconp.txt"] = lexicon_lines(entries, NUMBER_COLUMNS["lexiconp.txt"])
    if ends := dictionary.sentence_silence:
        files["lexiconp_silprob.txt"] = lexicon_lines(entries, NUMBER_COLUMNS["lexiconp_silprob.txt"])
        files["silprob.txt"] = [f"{key} {value}" for key, value in zip(("<s>", "</s>_s", "</s>_n"), ends, strict=True)]
        files["silprob.txt"].append(f"overall {ends.probability_at_start}")  # Kaldi wants the line, and never uses it.
    if dictionary.word_boundary:
        files["word_boundary.txt"] = list(map(" ".join, dictionary.word_boundary.items()))
    return files


def write_missing_lexicon(folder: Path, dictionary: Dictionary) -> None:
    """Make `lexicon.txt` from `lexiconp.txt` or the reverse, as Kaldi's script does: later scripts read either.

    Its checksum is kept, so that until somebody edits it, it follows the edits of the other file.
    """
    missing = [name for name in _TWINS if not (folder / name).exists()]
    name = missing[0] if len(missing) == 1 else _derived_lexicon(folder)
    if name:
        write_lines(folder / name, lexicon_lines(dictionary.pronunciations, NUMBER_COLUMNS[name]))
        write_lines(folder / _CHECKSUM_FILE, [_checksum_line(folder / name)])


def remove_derived_lexicon(folder: Path) -> None:
    """Remove what `write_missing_lexicon` made, unless it has been edited."""
    if name := _derived_lexicon(folder):
        (folder / name).unlink()


def _derived_lexicon(folder: Path) -> str | None:
    """The name of the lexicon that is still as `write_missing_lexicon` made it from the other, if there is one."""
    if all((folder / name).exists() for name in (_CHECKSUM_FILE, *_TWINS)):
        recorded = read_text(folder / _CHECKSUM_FILE).strip()
        for name in _TWINS:
            if recorded == _checksum_line(folder / name):
                return name
    return None


def _checksum_line(path: Path) -> str:
    return f"{hashlib.sha256(read_bytes(path)).hexdigest()}  {path.name}"
