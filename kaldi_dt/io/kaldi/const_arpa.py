"""Kaldi's `G.carpa`: an n-gram model as a tree of states in one array of int32.

A state is its log probability, its back-off weight, its number of children, and a word and a link for each child in
the order of the words. An even link is the child's log probability. An odd one is twice the distance to its state plus
1, or if it is negative, the same for an index into a table of addresses. Logarithms are natural, and addresses in the
tables count from 1.
"""

import math
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt import limits
from kaldi_dt.errors import InputError, UnsupportedError
from kaldi_dt.language.model import NO_WORD, Grams, NgramModel
from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.search.ngram import BEGIN, END

_START = b"\0B<ConstArpaLm> <LmInfo> "
_INFO = struct.Struct("<" + "xi" * 4)  # The words that begin and end a sentence, the unknown word, and the order.
# What stands before each array, with the size of its length; and the types of that length and of its elements.
_ARRAYS: tuple[tuple[bytes, np.dtype[Any], np.dtype[Any]], ...] = (
    (b"</LmInfo> <LmStates> \x08", np.dtype("<i8"), np.dtype("<i4")),
    (b"</LmStates> <LmUnigram> \x04", np.dtype("<i4"), np.dtype("<i8")),
    (b"</LmUnigram> <LmOverflow> \x04", np.dtype("<i4"), np.dtype("<i8")),
)
_FINISH = b"</LmOverflow> </ConstArpaLm> "
_STATE_HEAD = 3
_FURTHEST_LINK = (1 << 30) - 1
_CHILDREN_AT_ONCE = 1 << 20
_LOG_OF_10 = math.log(10)


class ConstArpa:
    """A file that is mapped from disk. `words` are its unigrams, as the table `symbols` spells them."""

    def __init__(self, path: Path, symbols: dict[str, int]) -> None:
        self._path = path
        with self._explained():
            data = np.asarray(np.memmap(path, np.uint8, "r"))
            if data[:3].tobytes() == b"\0B\4":
                raise UnsupportedError("it has the format of Kaldi before 2016", "Build it again", path)
            begin, end, unknown, self._order = _INFO.unpack_from(data.data, len(_START))
            self._states, addresses, self._far = _arrays_in(data)
            spellings = {number: word for word, number in symbols.items()} | {begin: BEGIN, end: END}
            ids = np.flatnonzero(addresses)
            if not 0 < self._order <= limits.NGRAM_ORDER or not {begin, end} <= set(ids.tolist()):
                raise ValueError
        if strange := set(ids.tolist()) - spellings.keys():
            raise InputError(f"words.txt has no word with the id {min(strange)}", "Build it again", path)
        self.words = [spellings[number] for number in ids.tolist()]
        self.unknown = spellings[unknown] if unknown in ids else None
        self._unigrams = addresses[ids] - 1
        self._index = np.full(len(addresses), NO_WORD, np.int32)
        self._index[ids] = np.arange(len(ids))

    def model(self, wanted: Callable[[Array], Array]) -> NgramModel:
        """`wanted` gives the rows to keep of (n-grams, n) words. What begins with any other is never looked at."""
        with self._explained():
            words, addresses = np.arange(len(self.words), dtype=np.int32)[:, None], self._unigrams
            sections = [Grams(words, _log10(self._states[addresses]), self._backoffs(addresses))]
            for _ in range(1, self._order):
                parts = zip(*self._children(words[addresses >= 0], addresses[addresses >= 0], wanted), strict=True)
                words, log_probs, backoffs, addresses = map(np.concatenate, parts)
                sections.append(Grams(words, log_probs, backoffs))
        return NgramModel.of_grams(self.words, sections)

    def _children(
        self, words: Array, addresses: Array, wanted: Callable[[Array], Array]
    ) -> Iterator[tuple[Array, ...]]:
        """In parts: their words, log probabilities, back-off weights, and addresses, which are -1 without a state."""
        counts = self._states[addresses + 2].astype(np.int64)
        offsets = offsets_of(counts)
        if counts.min(initial=0) < 0 or 2 * offsets[-1] > len(self._states):
            raise ValueError
        for rows in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(offsets[:-1] // _CHILDREN_AT_ONCE)) + 1):
            parents = np.repeat(rows, counts[rows])
            places = (
                addresses[parents] + _STATE_HEAD + 2 * (np.arange(len(parents)) + offsets[rows[:1]] - offsets[parents])
            )
            grams = np.column_stack([words[parents], self._index[self._states[places]]])
            kept = wanted(grams)
            links = self._states[places[kept] + 1]
            own = addresses[parents[kept]] + (links >> 1)
            has_state = links & 1 == 1
            is_far = has_state & (links < 0)
            own[is_far] = self._far[~links[is_far] >> 1] - 1
            backoffs = np.zeros(len(kept), np.float32)
            links[has_state], backoffs[has_state] = self._states[own[has_state]], self._backoffs(own[has_state])
            yield grams[kept], _log10(links), backoffs, np.where(has_state, own, -1)

    def _backoffs(self, addresses: Array) -> Array:
        """Kaldi's rescoring never stays in a state without children, so it does not pay for leaving one."""
        return _log10(np.where(self._states[addresses + 2], self._states[addresses + 1], np.int32(0)))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror or error})", "Check the path", self._path) from error
        except (ValueError, IndexError, struct.error) as error:
            raise InputError("it is damaged, or not a G.carpa", "Copy or build it again", self._path) from error


def _arrays_in(data: Array) -> Iterator[Array]:
    at = len(_START) + _INFO.size
    for mark, length_type, dtype in _ARRAYS:
        length = int(np.frombuffer(data, length_type, 1, at + len(mark))[0])
        if length < 0 or length > len(data) or data[at : at + len(mark)].tobytes() != mark:
            raise ValueError
        at += len(mark) + length_type.itemsize
        yield np.frombuffer(data, dtype, length, at)
        at += length * dtype.itemsize


def _log10(bits: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return bits.view("<f4") / np.float32(_LOG_OF_10)


def _bits(logs: Array) -> Array:
    return (logs.astype(np.float64) * _LOG_OF_10).astype("<f4").view("<i4")


def encode_const_arpa(model: NgramModel, ids: Array, unknown: int) -> bytes:
    """The file's bytes. `ids` are those of the model's words in words.txt, and rise. States come order by order."""
    orders = model.orders
    sizes = []  # [order][n-gram]: that of its state. Only a unigram needs one if it has nothing but its probability.
    for n, order in enumerate(orders, 1):
        if n == 1 or n < len(orders):
            counts = np.bincount(model.parents(n + 1) if n < len(orders) else np.zeros(0, int), None, len(order.keys))
            has_state = np.isfinite(order.log_probs) if n == 1 else (counts > 0) | (order.backoffs != 0)
            sizes.append(np.where(has_state, _STATE_HEAD + 2 * counts, 0))
    starts = offsets_of(np.concatenate(sizes))
    addresses = np.split(starts[:-1], np.cumsum(list(map(len, sizes[:-1])), dtype=int))
    states = np.zeros(starts[-1], "<i4")
    for order, own, size in zip(orders, addresses, sizes, strict=False):
        rows = np.flatnonzero(size)
        head = (_bits(order.log_probs[rows]), _bits(order.backoffs[rows]), (size[rows] - _STATE_HEAD) // 2)
        for field, values in enumerate(head):
            states[own[rows] + field] = values

    far: list[int] = []
    for n, order in enumerate(orders[1:], 1):
        firsts = offsets_of((sizes[n - 1] - _STATE_HEAD).clip(0) // 2)
        for first in range(0, len(order.keys), _CHILDREN_AT_ONCE):
            rows = np.arange(first, min(first + _CHILDREN_AT_ONCE, len(order.keys)))
            parents, words = np.divmod(order.keys[rows], len(model.words))
            links = _bits(order.log_probs[rows]) & ~1
            if n < len(sizes):
                linked = np.flatnonzero(sizes[n][rows])
                own = addresses[n][rows[linked]]
                distances = own - addresses[n - 1][parents[linked]]
                is_far = distances > _FURTHEST_LINK
                links[linked] = np.where(is_far, 1 - 2 * (len(far) + np.cumsum(is_far)), 2 * distances + 1)
                far += (own[is_far] + 1).tolist()
            places = addresses[n - 1][parents] + _STATE_HEAD + 2 * (rows - firsts[parents])
            states[places], states[places + 1] = ids[words], links

    unigrams = np.zeros(max(ids[-1], unknown) + 1, np.int64)
    unigrams[ids] = np.where(sizes[0], addresses[0] + 1, 0)
    info = (ids[model.begin], ids[model.end], unknown, len(orders))
    parts: list[bytes | memoryview] = [_START, *(b"\4" + struct.pack("<i", number) for number in info)]
    for (mark, length_type, dtype), array in zip(_ARRAYS, (states, unigrams, np.array(far)), strict=True):
        parts += [mark, np.array(len(array), length_type).tobytes(), array.astype(dtype, copy=False).data]
    return b"".join([*parts, _FINISH])
