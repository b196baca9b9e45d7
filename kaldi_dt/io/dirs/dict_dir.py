"""A Kaldi dictionary directory, such as `data/local/dict`."""

import re
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.kaldi.text import fields, read_lines
from kaldi_dt.search.lexicon import Dictionary, Pronunciation

RESERVED_WORDS = ("<eps>", "#0", "<s>", "</s>")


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
    return Dictionary(_pronunciations(folder, known), silence, nonsilence, optional[0], questions)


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
        if phone not in known:
            remedy = "Add it to nonsilence_phones.txt or silence_phones.txt, or mend the line"
            raise InputError(f"the phone {phone} is in no list of phones", remedy, place, word)
    return phones


def _pronunciations(folder: Path, known: set[str]) -> list[Pronunciation]:
    if (folder / "lexiconp_silprob.txt").exists():
        remedy = "Remove it to use lexiconp.txt, or use Kaldi's script"
        raise InputError(
            "silence probabilities for each word are not supported", remedy, folder / "lexiconp_silprob.txt"
        )
    weighted = (folder / "lexiconp.txt").exists()
    path = required_file(
        folder, "lexiconp.txt" if weighted else "lexicon.txt", "Write a line `word phones...` for each word"
    )
    entries: dict[tuple[str, ...], Pronunciation] = {}
    for place, line in read_lines(path):
        word, *phones = fields(line)
        probability = phones.pop(0) if weighted and phones else "1"
        if not re.fullmatch(r"[0-9]*\.?[0-9]+([eE]-?[0-9]+)?", probability) or not 0 < float(probability) <= 1:
            raise InputError(
                f"{probability!r} is not a probability",
                "Write one above 0 and at most 1, such as 0.5",
                place,
                word,
            )
        if word in RESERVED_WORDS or not phones:
            raise InputError("the word is reserved, or has no phones", "Remove or mend the line", place, word)
        entries.setdefault(
            (word, *phones), Pronunciation(word, float(probability), tuple(_checked_phones(phones, known, place, word)))
        )
    if not entries:
        raise InputError("it is empty", "Write a line `word phones...` for each word", path)
    if weighted and (folder / "lexicon.txt").exists():
        # Kaldi's script leaves a lexiconp.txt behind, which would silently hide later edits of lexicon.txt.
        unweighted = {tuple(fields(line)) for _, line in read_lines(folder / "lexicon.txt")}
        if differing := unweighted ^ entries.keys():
            raise InputError(
                "it differs from lexicon.txt", "Remove the one that is out of date", path, min(differing)[0]
            )
    return list(entries.values())
