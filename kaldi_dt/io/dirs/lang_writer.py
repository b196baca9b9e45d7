"""Writing a lang dir, with the files that Kaldi's utils/prepare_lang.sh and utils/format_lm.sh leave."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.dict_dir import NUMBER_COLUMNS, lexicon_lines
from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.fst import write_fst
from kaldi_dt.io.kaldi.streams import writing
from kaldi_dt.io.kaldi.text import to_bytes, write_lines
from kaldi_dt.io.kaldi.topology import write_topology
from kaldi_dt.search.lang_building import BACKOFF_SYMBOL, LangContents

_TOP_FILES = ("phones.txt", "words.txt", "topo", "L.fst", "L_disambig.fst", "oov.int", "oov.txt")
# The files in `phones` that some lang dirs have and others lack. All others are overwritten, or are the user's.
_OPTIONAL_PHONE_FILES = ("word_boundary", "nonterminals", "nonterm_phones_offset", "left_context_phones")
_DISAMBIG_COUNT_FILE = "lex_ndisambig"


def write_lang_dir(folder: Path, lang: LangContents, oov_word: str, *, share_silence_phones: bool) -> None:
    """Write `lang` to `folder`. An old `L.fst` is removed first and the new one is written last."""
    phones_dir = folder / "phones"
    phones_dir.mkdir(exist_ok=True)
    for outdated in [folder / "L.fst", folder / "L_disambig.fst", *_optional_phone_files(folder)]:
        outdated.unlink(missing_ok=True)

    for name, table in (("words.txt", lang.words), ("phones.txt", lang.phones)):
        write_lines(folder / name, (f"{symbol} {number}" for symbol, number in table.items()))
    write_lines(folder / "oov.txt", [oov_word])
    write_lines(folder / "oov.int", [lang.words[oov_word]])
    _write_phone_lists(phones_dir, lang)
    _write_tree_inputs(phones_dir, lang, share_silence_phones)
    _write_align_lexicon(phones_dir, lang)
    write_lines(phones_dir / "wdisambig.txt", [BACKOFF_SYMBOL])
    write_lines(phones_dir / "wdisambig_phones.int", [lang.phones[BACKOFF_SYMBOL]])
    write_lines(phones_dir / "wdisambig_words.int", [lang.words[BACKOFF_SYMBOL]])
    write_topology(folder / "topo", lang.topology)
    write_fst(folder / "L_disambig.fst", lang.lexicon_disambig)
    write_fst(folder / "L.fst", lang.lexicon)


def write_grown_tables(folder: Path, lang: LangDir) -> None:
    """Renew those files of a lang dir in `folder` that change when words are added, from a `lang` in memory."""
    words, phones = ({number: name for name, number in table.items()} for table in (lang.words, lang.phones))
    symbols = lang.integers("phones/disambig.int")
    optional = [(0, (phone,)) for phone in lang.phone_set.optional_silence]
    rows = [(word, word, *own) for word, own in (*optional, *lang.lexicon)]
    tables: dict[str, Iterable[object]] = {
        "words.txt": (f"{word} {number}" for number, word in words.items()),
        "phones.txt": (f"{phone} {number}" for number, phone in phones.items()),
        "phones/disambig.txt": map(phones.get, symbols),
        "phones/disambig.int": symbols,
        "phones/disambig.csl": [":".join(map(str, symbols))],
        "phones/align_lexicon.txt": (" ".join([words[row[0]]] * 2 + [phones[n] for n in row[2:]]) for row in rows),
        "phones/align_lexicon.int": (" ".join(map(str, row)) for row in rows),
    }
    for name, lines in tables.items():
        write_lines(folder / name, lines)
    write_fst(folder / "L_disambig.fst", lang.lexicon_fst("L_disambig.fst", symbols))
    write_fst(folder / "L.fst", lang.lexicon_fst("L.fst"))


def has_other_words(folder: Path, words: dict[str, int]) -> bool:
    """Whether `folder` lacks a `words.txt` that is this table, so that a grammar in it would not fit."""
    try:
        return LangDir(folder).words != words
    except InputError:
        return True


def copy_lang_dir(lang: LangDir, folder: Path) -> None:
    """Copy all but the grammar to `folder`, and remove the lang dir's files there that `lang` does not have."""
    names = [f"phones/{path.name}" for path in lang.file("phones").iterdir() if path.is_file()]
    names += [f"phones/{path.name}" for path in _optional_phone_files(folder)]
    (folder / "phones").mkdir(exist_ok=True)
    copy_files(lang.path, folder, (*_TOP_FILES, *names))


def _optional_phone_files(folder: Path) -> list[Path]:
    return [folder / "phones" / f"{name}.{kind}" for name in _OPTIONAL_PHONE_FILES for kind in ("txt", "int")]


def write_tmp_dir(folder: Path, lang: LangContents, phone_variants: dict[str, list[str]]) -> None:
    """Write the lexicons with marked phones that Kaldi's script leaves in its tmp dir, where recipes read them.

    `phone_variants` has the phones of the lang dir for each phone of the dict dir.
    """
    entries = lang.dictionary.pronunciations
    disambiguated = []
    for entry, number in zip(entries, lang.disambig_numbers, strict=True):
        disambiguated.append(entry._replace(phones=(*entry.phones, f"#{number}")) if number else entry)
    stem = "lexiconp_silprob" if lang.dictionary.sentence_silence else "lexiconp"
    num_numbers = NUMBER_COLUMNS[f"{stem}.txt"]
    files = {
        _DISAMBIG_COUNT_FILE: [str(len(lang.disambig_symbols) - 1)],
        "phone_map.txt": [" ".join([phone, *variants]) for phone, variants in phone_variants.items()],
        "align_lexicon.txt": [*lexicon_lines(entries, 0), f"<eps> {lang.dictionary.optional_silence}"],
        "lexiconp.txt": lexicon_lines(entries, 1),
        f"{stem}_disambig.txt": lexicon_lines(disambiguated, num_numbers),
    }
    if lang.dictionary.sentence_silence:
        files["lexiconp_silprob.txt"] = lexicon_lines(entries, num_numbers)

    is_dict_dir = (folder / "silence_phones.txt").exists()
    was_tmp_dir = (folder / _DISAMBIG_COUNT_FILE).exists()
    if is_dict_dir or (not was_tmp_dir and any((folder / name).exists() for name in files)):
        raise InputError("it has lexicons of its own, which must not be overwritten", "Give another tmp dir", folder)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for name, lines in files.items():
        write_lines(folder / name, lines)


def _write_phone_rows(
    stem: Path,
    rows: list[list[str]],
    phones: dict[str, int],
    prefixes: Sequence[str] = (),
    suffixes: Sequence[str] = (),
) -> None:
    """Write `stem.txt` with the phones' names and `stem.int` with their numbers. Each row may have text around it."""
    named = []
    numbered = []
    for index, row in enumerate(rows):
        before = [prefixes[index]] if prefixes else []
        after = [suffixes[index]] if suffixes else []
        named.append(" ".join([*before, *row, *after]))
        numbered.append(" ".join([*before, *(str(phones[phone]) for phone in row), *after]))
    write_lines(stem.with_suffix(".txt"), named)
    write_lines(stem.with_suffix(".int"), numbered)


def _write_phone_lists(folder: Path, lang: LangContents) -> None:
    silence = [phone for row in lang.dictionary.silence for phone in row]
    nonsilence = [phone for row in lang.dictionary.nonsilence for phone in row]
    lists = {
        "silence": silence,
        "nonsilence": nonsilence,
        "context_indep": silence,
        "optional_silence": [lang.dictionary.optional_silence],
        "disambig": lang.disambig_symbols,
    }
    for name, members in lists.items():
        _write_phone_rows(folder / name, [[phone] for phone in members], lang.phones)
        write_lines(folder / f"{name}.csl", [":".join(str(lang.phones[phone]) for phone in members)])
    positions = lang.dictionary.word_boundary
    if positions:
        rows = [[phone] for phone in positions]
        _write_phone_rows(folder / "word_boundary", rows, lang.phones, suffixes=list(positions.values()))


def _write_tree_inputs(folder: Path, lang: LangContents, share_silence_phones: bool) -> None:
    dictionary = lang.dictionary
    silence_sets = dictionary.silence
    if share_silence_phones:
        silence_sets = [[phone for row in dictionary.silence for phone in row]]
    sets = silence_sets + dictionary.nonsilence
    root_kinds = ["shared split"] * len(sets)
    if share_silence_phones:
        root_kinds[0] = "not-shared not-split"
    _write_phone_rows(folder / "sets", sets, lang.phones)
    _write_phone_rows(folder / "roots", sets, lang.phones, prefixes=root_kinds)
    _write_phone_rows(folder / "extra_questions", dictionary.extra_questions, lang.phones)


def _write_align_lexicon(folder: Path, lang: LangContents) -> None:
    """Each line has a word twice, and then its phones. The optional silence has a line as the empty word."""
    rows = [(entry.word, entry.word, *entry.phones) for entry in lang.dictionary.pronunciations]
    rows.append(("<eps>", "<eps>", lang.dictionary.optional_silence))
    rows.sort(key=lambda row: to_bytes(" ".join(row)))
    numbered = []
    for word, _, *phones in rows:
        numbers = [lang.words[word], lang.words[word], *(lang.phones[phone] for phone in phones)]
        numbered.append(" ".join(map(str, numbers)))
    write_lines(folder / "align_lexicon.txt", (" ".join(row) for row in rows))
    write_lines(folder / "align_lexicon.int", numbered)
