"""From a piece's alignment, which counts frames, to the times of its phones."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.evaluation.boundaries import PAUSE, Marked
from kaldi_dt.language.spelling import Token
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.audio import Waveform
from kaldi_dt.recognizer.boundaries import BoundaryRefiner
from kaldi_dt.recognizer.boundary_offsets import BoundaryOffsets, corrected
from kaldi_dt.recognizer.holding import Segment, is_filled, retimed, with_marks
from kaldi_dt.recognizer.word_spans import WordSpan
from kaldi_dt.search.alignment import visit_bounds
from kaldi_dt.search.soft_bounds import expected_bounds

_SOFT_SCALE = 0.2


class Piece(NamedTuple):
    """Some words of a passage, with their frames."""

    waveform: Waveform  # The whole passage, at the model's rate.
    tokens: list[Token]
    raw: Array
    edges: Array
    marks: dict[int, Marked]  # By the token's place.


class Timed(NamedTuple):
    """The phones and pauses of a piece."""

    names: list[str]
    spans: list[WordSpan]
    times: list[float]  # [phone + 1]
    pdfs: Array  # [frame]
    spread: float  # Of the spectra within the phones.


class PieceTimer:
    """For audio at `rate`, and a system with this likelihood `scale`."""

    def __init__(
        self, transitions: TransitionModel, phones: PhoneSet, rate: int, scale: float, offsets: BoundaryOffsets
    ) -> None:
        self._transitions = transitions
        self._names = [phones.base_names[base] for base in phones.bases.tolist()]
        self._refiner = BoundaryRefiner(rate)
        self._scale = _SOFT_SCALE * scale
        self._offsets = offsets
        silence = (*phones.optional_silence, transitions.tuples[0, 0])[0]
        pdfs = transitions.tuples[transitions.tuples[:, 0] == silence, 2].astype(np.int32)
        self._pause = Segment(self._names[silence], None, pdfs[len(pdfs) // 2 :][:1])

    def __call__(self, piece: Piece, alignment: Array, spans: list[WordSpan], scores: FrameScores) -> Timed:
        phones, bounds = self._transitions.segments(alignment)
        pdfs = self._transitions.ids.pdf[alignment]
        start, end = float(piece.edges[0]), float(piece.edges[-1])
        word_of = {phone: word for word, span in enumerate(spans) for phone in range(*span)}
        visits = visit_bounds(self._transitions, alignment)[0]
        segments = [
            Segment(self._names[phone], word_of.get(place), pdfs[visits[first:last]])
            for place, (phone, (first, last)) in enumerate(
                zip(phones.tolist(), pairwise(np.searchsorted(visits, bounds).tolist()), strict=True)
            )
        ]
        held: dict[int, float] = {}
        if piece.marks:
            segments, held = with_marks(segments, piece.marks, self._pause, start, end)
            times, pdfs = retimed(segments, held, scores, piece.edges, self._scale)
        else:
            soft_bounds = expected_bounds(self._transitions, alignment, scores, self._scale)[bounds]
            times = np.interp(soft_bounds, np.arange(len(piece.edges)), piece.edges)

        spectra = self._refiner.spectra(piece.waveform.between(start, end).samples[:])
        spread = self._refiner.spread_within(spectra, times - start)
        times[1:-1] = start + self._refiner.refined(spectra, times - start)[1:-1]
        times[list(held)] = list(held.values())
        times = corrected(times, [PAUSE if each.word is None else each.name for each in segments], self._offsets)
        times[list(held)] = list(held.values())
        return Timed(*_laid_out(segments, times.tolist(), piece.marks), pdfs, spread)


def _laid_out(
    segments: list[Segment], times: list[float], marks: dict[int, Marked]
) -> tuple[list[str], list[WordSpan], list[float]]:
    """A word whose phones are all marked has those, whatever the lexicon says."""
    names: list[str] = []
    starts: list[float] = []
    spans: dict[int, WordSpan] = {}
    marked = {word: mark.parts for word, mark in marks.items() if is_filled(mark)}
    for (name, word, _), start in zip(segments, times, strict=False):
        first = spans[word].first if word in spans else len(names)
        if word not in marked:
            names.append(name)
            starts.append(start)
        elif word not in spans:
            names += [phone.label for phone in marked[word]]
            starts += [start, *(phone.start for phone in marked[word][1:])]
        if word is not None:
            spans[word] = WordSpan(first, len(names))
    return names, list(spans.values()), [*starts, times[-1]]
