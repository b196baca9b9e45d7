"""From word ids and alignments to strings and times."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from kaldi_dt.acoustic.arguments import as_integers, check_type
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.features.timing import even_edges
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.results import Phone, Transcript, Word
from kaldi_dt.recognizer.word_spans import word_spans

_OTHER_LANG = "Use the lang dir or graph dir of the system that made them"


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
        numbers = as_integers(word_ids, "the word ids").tolist()
        spans = word_spans(self._lang.phone_set, ids, numbers, self._lang.pronunciations)
        words = tuple(
            Word(spelling, times[first], times[end], phones=phones[first:end])
            for spelling, (first, end) in zip(spellings, spans, strict=False)
        )
        return Transcript(words, phones, times[-1])

    @cached_property
    def _spellings(self) -> dict[int, str]:
        return {number: word for word, number in self._lang.words.items()}

    def _names(self, phones: Array) -> list[str]:
        phone_set = self._lang.phone_set
        if phones.max(initial=0) >= len(phone_set.names):
            raise InputError(f"it has no phone with the id {phones.max()}", _OTHER_LANG, self._lang.file("phones.txt"))
        return [phone_set.base_names[base] for base in phone_set.bases[phones].tolist()]
