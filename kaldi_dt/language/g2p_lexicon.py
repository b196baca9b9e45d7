"""A lexicon as strings of graphones, each a letter with the phones that it stands for."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.language import g2p_letters as spelling
from kaldi_dt.language.g2p_alignment import Entries, align
from kaldi_dt.language.g2p_letters import Phones
from kaldi_dt.numeric.arrays import Array, offsets_of, select_rows
from kaldi_dt.search.lexicon import Pronunciation


class Graphone(NamedTuple):
    letter: str
    phones: Phones


class AlignedLexicon(NamedTuple):
    """All that a model is made from."""

    graphones: list[Graphone]  # Sorted.
    offsets: Array
    entries: Array  # The ids of their graphones, end to end.
    dotless_i: bool
    most_digits: int


def align_lexicon(pronunciations: Iterable[Pronunciation]) -> AlignedLexicon:
    """Cut into graphones the entries whose spelling says something of their sound."""
    entries = spelling.spoken_entries(pronunciations)
    words = [word for word, _ in entries]
    dotless_i = spelling.has_dotless_i(words)
    entries = [(spelling.tidied(word, dotless_i), phones) for word, phones in entries]
    if spelling.writes_with_digits(words):
        mixed = [entry for entry in entries if any(map(str.isalpha, entry[0]))]
        lexicon = _aligned(mixed, dotless_i)
        used = (lexicon.graphones[index] for index in lexicon.entries)
        sizes = [len(phones) for letter, phones in used if spelling.is_digit(letter)]
        if sum(sizes) < 2 * len(sizes):  # Otherwise they are read out, as in "mp3".
            return lexicon._replace(most_digits=max(spelling.digits_in_a_row(word) for word, _ in mixed))
    return _aligned([each for each in entries if each[0].isalpha() or not spelling.digits_in_a_row(each[0])], dotless_i)


def _aligned(entries: list[tuple[str, Phones]], dotless_i: bool) -> AlignedLexicon:
    nothing = InputError("it has no word whose letters can be matched with its phones", "Give a lexicon of real words")
    if not entries:
        raise nothing
    words, pronunciations = zip(*entries, strict=True)
    written, phones = "".join(words), tuple(chain.from_iterable(pronunciations))
    letter_offsets, phone_offsets = (offsets_of(list(map(len, rows))) for rows in (words, pronunciations))
    phone_ids = _numbered(phones)
    shares = align(Entries(letter_offsets, _numbered(spelling.small(written)), phone_offsets, phone_ids))
    aligned = np.flatnonzero(shares[letter_offsets[:-1]] >= 0)
    if not len(aligned):
        raise nothing

    # From here on, one place of each graphone stands for all, which spares Python a loop over a million letters.
    offsets, places = select_rows(letter_offsets, aligned)
    shares = shares[places]
    firsts = select_rows(phone_offsets, aligned)[1].take(offsets_of(shares)[:-1], mode="clip")
    examples, kinds, counts = _kinds(_numbered(written)[places], phone_ids, firsts, shares)
    found = [Graphone(written[places[n]], phones[firsts[n] : firsts[n] + shares[n]]) for n in examples]
    capitals = spelling.distinct_capitals(found, counts) if spelling.has_inner_capitals(words) else set()
    found = [each if each.letter in capitals else each._replace(letter=spelling.small(each.letter)) for each in found]
    return AlignedLexicon(sorted(set(found)), offsets, _numbered(found)[kinds], dotless_i, 0)


def _kinds(letters: Array, phones: Array, firsts: Array, shares: Array) -> tuple[Array, Array, Array]:
    """A place of each distinct graphone, the graphone at each place, and how many places each has."""
    kinds = letters.astype(np.int64)
    for k in range(shares.max()):
        keys = kinds * (phones.max() + 2) + np.where(shares > k, 1 + phones.take(firsts + k, mode="clip"), 0)
        kinds = np.searchsorted(np.unique(keys), keys)
    _, examples, counts = np.unique(kinds, return_index=True, return_counts=True)
    return examples, kinds, counts


def _numbered(items: Sequence[Any]) -> Array:
    """[item]: its rank among the distinct ones."""
    ids = {name: n for n, name in enumerate(sorted(set(items)))}
    return np.fromiter(map(ids.__getitem__, items), np.int32, len(items))
