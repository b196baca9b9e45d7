"""Writing a lang dir, with the files that Kaldi's utils/prepare_lang.sh and utils/format_lm.sh leave."""

from collections.abc import Sequence
from pathlib import Path

from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.fst import write_fst
from kaldi_dt.io.kaldi.text import to_bytes, write_lines
from kaldi_dt.io.kaldi.topology import write_topology
from kaldi_dt.search.lang_building import BACKOFF_SYMBOL, LangContents
from kaldi_dt.search.lexicon import POSITIONS

_TOP_FILES = ("phones.txt", "words.txt", "topo", "L.fst", "L_disambig.fst", "oov.int", "oov.txt")


def write_lang_dir(
    folder: Path, lang: LangContents, oov_word: str, *, share_silence_phones: bool, position_dependent: bool
) -> None:
    """Write `lang` to `folder`. An old `L.fst` is removed first and the new one is written last."""
    phones_dir = folder / "phones"
    phones_dir.mkdir(exist_ok=True)
    for outdated in [folder / "L.fst", folder / "L_disambig.fst", folder / "G.fst", *phones_dir.iterdir()]:
        outdated.unlink(missing_ok=True)

    for name, table in (("words.txt", lang.words), ("phones.txt", lang.phones)):
        write_lines(folder / name, (f"{symbol} {number}" for symbol, number in table.items()))
    write_lines(folder / "oov.txt", [oov_word])
    write_lines(folder / "oov.int", [lang.words[oov_word]])
    _write_phone_lists(phones_dir, lang, position_dependent)
    _write_tree_inputs(phones_dir, lang, share_silence_phones)
    _write_align_lexicon(phones_dir, lang)
    write_lines(phones_dir / "wdisambig.txt", [BACKOFF_SYMBOL])
    write_lines(phones_dir / "wdisambig_phones.int", [lang.phones[BACKOFF_SYMBOL]])
    write_lines(phones_dir / "wdisambig_words.int", [lang.words[BACKOFF_SYMBOL]])
    write_topology(folder / "topo", lang.topology)
    write_fst(folder / "L_disambig.fst", lang.lexicon_disambig)
    write_fst(folder / "L.fst", lang.lexicon)


def copy_lang_dir(lang: LangDir, folder: Path) -> None:
    """Copy all but the grammar to `folder`, and remove from its `phones` the files that `lang` does not have."""
    names = {path.name for path in lang.file("phones").iterdir()}
    (folder / "phones").mkdir(exist_ok=True)
    names |= {path.name for path in (folder / "phones").iterdir()}
    copy_files(lang.path, folder, (*_TOP_FILES, *(f"phones/{name}" for name in names)))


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


def _write_phone_lists(folder: Path, lang: LangContents, position_dependent: bool) -> None:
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
    if position_dependent:
        rows = [[phone] for phone in silence + nonsilence]
        positions = [POSITIONS.get(phone[-2:], "nonword") for phone in silence + nonsilence]
        _write_phone_rows(folder / "word_boundary", rows, lang.phones, suffixes=positions)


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
