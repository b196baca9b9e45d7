"""From word ids and alignments to strings and times."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kaldi_dt.acoustic.arguments import as_integers, check_type
from kaldi_dt.acoustic.phones import BEGIN, END, NO_POSITION, SINGLETON
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.features.timing import even_edges
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.recognizer.results import Phone, Transcript, Word

_OTHER_LANG = "Use the lang dir or graph dir of the system that made them"


class WordSpan(NamedTuple):
    """A word has the phones from `first` up to `end`, counted along its utterance."""

    first: int
    end: int


class Symbols:
    """The words and phones of a system, which turn lattice paths and alignments into strings.

    Parameters
    ----------
    lang : path
        A lang dir or a graph dir.
    """

    def __init__(self, lang: PathLike | LangDir) -> None:
        self._lang = lang if isinstance(lang, LangDir) else LangDir(lang)

    def words(self, word_ids: ArrayLike) -> list[str]:
        """Spell word ids.

        Parameters
        ----------
        word_ids : array_like of int
            Such as the `words` of a lattice path.

        Returns
        -------
        list of str
        """
        try:
            return [self._spellings[number] for number in as_integers(word_ids, "the word ids").tolist()]
        except KeyError as error:
            raise InputError(f"it has no word with the id {error}", _OTHER_LANG, self._lang.file("words.txt")) from None

    def phones(self, transitions: TransitionModel, alignment: ArrayLike) -> list[str]:
        """Name the phones of an alignment.

        Parameters
        ----------
        transitions : TransitionModel
            That of the model that made the alignment: `model.transitions`.
        alignment : array_like of int, shape (num_frames,)
            Transition-ids, such as those of a lattice path or of `read_alignments`.

        Returns
        -------
        list of str
            One for each phone and silence, without the suffix for its position in the word.
        """
        check_type(transitions, TransitionModel, "model.transitions")
        return self._names(transitions.segments(alignment).phones)

    def transcript(
        self, transitions: TransitionModel, alignment: ArrayLike, word_ids: ArrayLike, edges: ArrayLike | None = None
    ) -> Transcript:
        """Give words and phones their times.

        Parameters
        ----------
        transitions : TransitionModel
            That of the model that made the alignment: `model.transitions`.
        alignment : array_like of int, shape (num_frames,)
            Transition-ids, such as those of a lattice path or of `read_alignments`.
        word_ids : array_like of int
            The words that were aligned, or those of the path.
        edges : array_like of float, shape (num_frames + 1,), optional
            The time at which each frame starts, and lastly the end. The default is Kaldi's: frame t starts at t / 100.

        Returns
        -------
        Transcript
            All its confidences are 1. If a path breaks off, the words that it never began are left out.
        """
        check_type(transitions, TransitionModel, "model.transitions")
        ids, bounds = transitions.segments(alignment)
        edges = even_edges(bounds[-1]) if edges is None else np.asarray(edges, float)
        if edges.shape != (bounds[-1] + 1,):
            raise UsageError(f"edges must have one time more than the {bounds[-1]} frames, not shape {edges.shape}.")
        times = edges[bounds].tolist()
        phones = tuple(map(Phone, self._names(ids), times, times[1:]))
        spellings = self.words(word_ids)
        spans = self._spans(ids, as_integers(word_ids, "the word ids").tolist())
        words = tuple(
            Word(spelling, times[first], times[end], phones=phones[first:end])
            for spelling, (first, end) in zip(spellings, spans, strict=False)
        )
        return Transcript(words, phones, times[-1])

    @cached_property
    def _spellings(self) -> dict[int, str]:
        return {number: word for word, number in self._lang.words.items()}

    @cached_property
    def _pronunciations(self) -> dict[int, list[tuple[int, ...]]]:
        found = defaultdict(list)
        for word, phones in self._lang.lexicon:
            found[word].append(phones)
        return dict(found)

    def _names(self, phones: Array) -> list[str]:
        phone_set = self._lang.phone_set
        if phones.max(initial=0) >= len(phone_set.names):
            raise InputError(f"it has no phone with the id {phones.max()}", _OTHER_LANG, self._lang.file("phones.txt"))
        return [phone_set.base_names[base] for base in phone_set.bases[phones].tolist()]

    def _spans(self, phones: Array, words: list[int]) -> list[WordSpan]:
        phone_set = self._lang.phone_set
        if phone_set.positions.any():
            return _spans_by_position(phone_set.positions[phones].tolist())
        if not self._pronunciations:
            cause = "it has neither phones/word_boundary.txt nor phones/align_lexicon.int, so words have no times"
            raise InputError(cause, "Make it again with prepare-lang", self._lang.path)
        choices = [self._pronunciations.get(word, []) for word in words]
        return _spans_by_lexicon(tuple(phones.tolist()), choices, phone_set.optional_silence)


def _spans_by_position(positions: list[int]) -> list[WordSpan]:
    spans = []
    is_open = False
    for index, position in enumerate(positions):
        if position in (BEGIN, SINGLETON):
            spans.append(WordSpan(index, index + 1))
        elif is_open and position != NO_POSITION:
            spans[-1] = WordSpan(spans[-1].first, index + 1)
        is_open = bool(spans) and position not in (END, SINGLETON, NO_POSITION)
    return spans


def _spans_by_lexicon(
    phones: tuple[int, ...], choices: list[list[tuple[int, ...]]], silence: tuple[int, ...]
) -> list[WordSpan]:
    """Match each word's pronunciations, `choices`, to the phones, with optional silence between words."""
    # For each number of words matched: by the phone at which the last may end, its span and where the one before ended.
    reached: list[dict[int, tuple[WordSpan, int]]] = [{0: (WordSpan(0, 0), 0)}]
    for pronunciations in choices:
        ends: dict[int, tuple[WordSpan, int]] = {}
        for previous in reached[-1]:
            after_silence = previous + (previous < len(phones) and phones[previous] in silence)
            for first in range(previous, min(after_silence + 1, len(phones))):
                for pronunciation in pronunciations:
                    heard = phones[first : first + len(pronunciation)]
                    if heard == pronunciation[: len(heard)]:  # A path may break off inside its last word.
                        ends.setdefault(first + len(heard), (WordSpan(first, first + len(heard)), previous))
        if not ends:
            break
        reached.append(ends)
    spans = []
    end = max(reached[-1])
    for ends in reversed(reached[1:]):
        span, end = ends[end]
        spans.append(span)
    return spans[::-1]
