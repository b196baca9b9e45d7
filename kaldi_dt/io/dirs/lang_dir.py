"""A Kaldi lang dir, or the copies of its tables in a graph dir."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_dt import limits
from kaldi_dt.acoustic.phones import BEGIN, END, INTERNAL, NO_POSITION, SINGLETON, PhoneSet
from kaldi_dt.acoustic.topology import Topology
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import Root
from kaldi_dt.errors import InputError, UnsupportedError
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import fields, parse_integers, read_keyed, read_lines, read_symbols, read_text
from kaldi_dt.io.kaldi.topology import read_topology
from kaldi_dt.io.kaldi.zipped import as_path
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.fst import Fst

_ALIGN_LEXICON = "phones/align_lexicon.int"

POSITION_NAMES = {
    "nonword": NO_POSITION,
    "begin": BEGIN,
    "internal": INTERNAL,
    "end": END,
    "singleton": SINGLETON,
}


def real_phones(symbols: dict[str, int]) -> dict[str, int]:
    """A table of phones without the disambiguation symbols, in which compatible lang dirs may differ."""
    return {name: number for name, number in symbols.items() if not name.startswith("#")}


def check_same_phones(ours: Path, other_dir: Path) -> None:
    """Refuse a `phones.txt` that differs from that in `other_dir`. Either may be absent, as in older systems."""
    other = other_dir / "phones.txt"
    if ours.exists() and other.exists():
        first, second = real_phones(read_symbols(ours)), real_phones(read_symbols(other))
        if differing := sorted(first.items() ^ second.items()):
            raise InputError(
                f"the phones differ from those of {other}",
                "Use directories that were made with the same lang dir",
                ours,
                differing[0][0],
            )


def check_same_words(ours: Path, other_dir: Path) -> None:
    """Refuse a `words.txt` that differs from that in `other_dir`."""
    if differing := sorted(read_symbols(ours).items() ^ LangDir(other_dir).words.items()):
        remedy = "Use directories that were made with the same lang dir"
        raise InputError(f"the words differ from those of {other_dir}", remedy, ours, differing[0][0])


class LangDir:
    """The files of a lang dir, each read and checked on first use."""

    def __init__(self, path: PathLike) -> None:
        self.path = as_path(path)

    def file(self, name: str) -> Path:
        """The path of a file that must be there."""
        return required_file(self.path, name, "Give a lang dir, such as data/lang")

    @cached_property
    def words(self) -> dict[str, int]:
        """The id of each word."""
        return read_symbols(self.file("words.txt"))

    @cached_property
    def phones(self) -> dict[str, int]:
        """The id of each phone and disambiguation symbol."""
        return read_symbols(self.file("phones.txt"), limits.PHONE_ID)

    def integers(self, name: str) -> list[int]:
        """The numbers in an `.int` or `.csl` file."""
        return parse_integers(read_text(self.file(name)).replace(":", " ").split(), self.path / name)

    def integer_rows(self, name: str) -> list[list[int]]:
        """The numbers on each line of an `.int` file."""
        return [parse_integers(fields(line), place) for place, line in read_lines(self.file(name))]

    @cached_property
    def silence(self) -> list[int]:
        """The ids of the silence phones."""
        return self.integers("phones/silence.csl")

    @cached_property
    def topology(self) -> Topology:
        """The HMM of each phone."""
        topology = read_topology(self.file("topo"))
        if set(topology.phones) != set(real_phones(self.phones).values()) - {0}:
            raise InputError("its phones are not those of phones.txt", "Make the lang dir again", self.path / "topo")
        return topology

    def phone_rows(self, name: str, complete: bool = False) -> list[list[int]]:
        """Lines of phones. If `complete`, each phone must be on exactly one."""
        return self._checked(name, self.integer_rows(name), complete)

    def _checked(self, name: str, rows: list[list[int]], complete: bool) -> list[list[int]]:
        listed = sorted(phone for row in rows for phone in row)
        phones = self.topology.phones
        fits = listed == phones if complete else set(listed) <= set(phones)
        if not all(rows) or not fits:
            raise InputError("its phones are not those of the topology", "Make the lang dir again", self.path / name)
        return rows

    @cached_property
    def roots(self) -> list[Root]:
        """The sets of phones that share a root of the decision tree."""
        name = "phones/roots.int"
        lines = [(place, fields(line)) for place, line in read_lines(self.file(name))]
        rows = self._checked(name, [parse_integers(words[2:], place) for place, words in lines], complete=True)
        return [
            Root(row, words[0] == "shared", words[1] == "split") for row, (_, words) in zip(rows, lines, strict=True)
        ]

    @cached_property
    def phone_set(self) -> PhoneSet:
        """The phones with their names and word positions."""
        by_id = {number: name for name, number in real_phones(self.phones).items()}
        names = [by_id.get(number, f"<{number}>") for number in range(max(by_id, default=0) + 1)]
        positions = np.zeros(len(names), np.int32)
        path = self.path / "phones/word_boundary.txt"
        if path.exists():
            for name, position in read_keyed(path, num_fields=2).items():
                if self.phones.get(name) not in by_id or position not in POSITION_NAMES:
                    raise InputError("unknown phone or position", "Make the lang dir again", path, name)
                positions[self.phones[name]] = POSITION_NAMES[position]
        optional_file = "phones/optional_silence.int"
        optional = self.integers(optional_file) if (self.path / optional_file).exists() else []
        return PhoneSet(names, positions, tuple(phone for phone in optional if phone in by_id))

    @cached_property
    def lexicon(self) -> list[tuple[int, tuple[int, ...]]]:
        """(word, phones) for each pronunciation; nothing if the lang dir does not list them."""
        rows = self.integer_rows(_ALIGN_LEXICON) if (self.path / _ALIGN_LEXICON).exists() else []
        return self._entries(rows)

    def pronunciations(self, word: int) -> list[tuple[int, ...]]:
        """The phones of each pronunciation of a word. The lang dir must list them."""
        if not self._lexicon_lines:
            cause = f"it has no {_ALIGN_LEXICON}, so the phones of its words are not known"
            raise InputError(cause, "Make it again with prepare-lang", self.path)
        rows = [parse_integers(fields(line), place) for place, line in self._lexicon_lines.get(str(word), ())]
        return [phones for _, phones in self._entries(rows)]

    @cached_property
    def _lexicon_lines(self) -> dict[str, list[tuple[str, str]]]:
        """By their word, and not yet parsed: to align a sentence takes few of them."""
        found: dict[str, list[tuple[str, str]]] = {}
        for place, line in read_lines(self.path / _ALIGN_LEXICON) if (self.path / _ALIGN_LEXICON).exists() else ():
            found.setdefault(fields(line, 2)[0], []).append((place, line))
        return found

    def _entries(self, rows: list[list[int]]) -> list[tuple[int, tuple[int, ...]]]:
        if any(len(row) < 2 or not all(0 < phone < len(self.phone_set.names) for phone in row[2:]) for row in rows):
            cause = "a line is not a word, a word and its phones"
            raise InputError(cause, "Make the lang dir again", self.path / _ALIGN_LEXICON)
        return [(row[0], tuple(row[2:])) for row in rows if row[0] and row[2:]]

    @cached_property
    def spoken_words(self) -> set[str]:
        """The words without the special symbols, and without those such as !SIL that are only silence or noise."""
        silence = set(self.silence)
        heard = {word for word, phones in self.lexicon if not silence.issuperset(phones)}
        words = {word for word, number in self.words.items() if number in heard or not self.lexicon}
        return words - {"<eps>", "#0", "<s>", "</s>"}

    def lexicon_fst(self, name: str, disambiguation: Sequence[int] = ()) -> Fst:
        """`L.fst` or `L_disambig.fst`, whose input labels must be phones or in `disambiguation`."""
        fst = read_fst(self.file(name))
        phones = {0, *real_phones(self.phones).values()}
        marks = [number for symbol, number in self.phones.items() if symbol.startswith("#")]
        if not len(disambiguation) and np.isin(fst.ilabels, marks).any():
            cause = "it has disambiguation symbols, as prepare_lang.sh --unk-fst leaves them, which are not supported"
            raise UnsupportedError(
                cause, "Use Kaldi's script, or a lang dir made without that option", self.path / name
            )
        if phones & set(disambiguation) or not np.isin(fst.ilabels, [*phones, *disambiguation]).all() or fst.start < 0:
            cause = "it is empty, or its symbols are not those of phones.txt and phones/disambig.int"
            raise InputError(cause, "Make the lang dir again", self.path / name)
        return fst

    def word_ids(self, words: list[str]) -> Array:
        """The ids of `words`, as int32. Words outside the lexicon become the lang dir's OOV word."""
        return np.array([self.words.get(word) or self._oov for word in words], np.int32)

    @cached_property
    def oov_word(self) -> str:
        """The word that stands for all words outside the lexicon."""
        return next(word for word, number in self.words.items() if number == self._oov)

    @cached_property
    def _oov(self) -> int:
        numbers = self.integers("oov.int")
        if len(numbers) != 1 or numbers[0] not in self.words.values():
            raise InputError("it must hold the id of one word", "Make the lang dir again", self.path / "oov.int")
        return numbers[0]

    def check_model(self, transitions: TransitionModel, model_dir: Path) -> None:
        """Refuse a model that was trained with other phones."""
        check_same_phones(self.file("phones.txt"), model_dir)
        phones = set(real_phones(self.phones).values()) - {0}
        if differing := phones ^ set(transitions.topology.phones):
            raise InputError(
                f"its phones are not those of the model in {model_dir}: only one of them has phone {min(differing)}",
                "Use the lang dir that the model was trained with",
                self.path / "phones.txt",
            )
