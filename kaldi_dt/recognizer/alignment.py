"""Aligning recordings with their transcripts: cut long ones, adapt to the speaker, search, refine and judge."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.scorer import FrameScores, Scorer, score_pairs
from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.audio import CUT_SHORT, FINDING_REMEDIES, SILENT
from kaldi_dt.language.spelling import NOISE, Token, possible_words, usual_words
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.adapter import Adapter
from kaldi_dt.recognizer.adaptation import adapted
from kaldi_dt.recognizer.audio import Waveform
from kaldi_dt.recognizer.background import Background
from kaldi_dt.recognizer.boundaries import BoundaryRefiner
from kaldi_dt.recognizer.doubts import Doubt, confidences, worst_stretch
from kaldi_dt.recognizer.front_end import Frames, FrontEnd
from kaldi_dt.recognizer.pauses import adaptation_groups, pieces_of
from kaldi_dt.recognizer.results import Phone, Transcript, Word
from kaldi_dt.recognizer.segmentation import Segmenter, WordStretch
from kaldi_dt.recognizer.transcription import Mapper
from kaldi_dt.recognizer.vocabulary import AlignableWords
from kaldi_dt.recognizer.word_spans import word_spans
from kaldi_dt.search.alignment import NO_ALIGNMENT, Aligner
from kaldi_dt.search.graph import SELF_LOOP_SCALE
from kaldi_dt.search.layout import Graph
from kaldi_dt.search.soft_bounds import expected_bounds
from kaldi_dt.system.system import System

_ACWT = 0.1
_SOFT_SCALE = 0.1
_BEAMS = (16.0, 64.0, 1e6)  # Each is tried if the one before has lost every path to the end.
_LONGEST_UNCUT = 40.0  # Seconds.


class SpokenText(NamedTuple):
    """A waveform with the words that are said in it."""

    waveform: Waveform
    tokens: list[Token]


class AlignedFrames(NamedTuple):
    """What a model can learn from a piece."""

    unadapted: Array  # (frames, dim)
    adapted: Array  # The same after the speaker's transform, if the model has one.
    pdfs: Array


class AlignedPiece(NamedTuple):
    """A passage, or a part of a long one. Times count from the start of the passage."""

    tokens: list[Token]  # As they were read, if they were found.
    start: float
    end: float
    transcript: Transcript | None = None  # None if the words were not found, or are too many for the frames.
    doubt: Doubt | None = None  # Where the words fit worst.
    spread: float = 0.0  # Of the spectra within the phones.
    frames: AlignedFrames | None = None

    @property
    def words(self) -> list[str]:
        return usual_words(self.tokens)


def check_alignable(passage: SpokenText, vocabulary: AlignableWords) -> None:
    """Refuse a passage whose words would get times that mean nothing."""
    words = set(usual_words(passage.tokens)) or possible_words(passage.tokens)
    if not words:
        raise InputError("its transcript has no words", "Write what is said")
    # One word may be a name. Several that all need a guess are most likely of another language.
    if not any(map(vocabulary.is_sure_of if len(words) > 1 else vocabulary.knows, words)):
        raise InputError(
            "none of its words is in the lexicon", "Check the model's language, or add them with --lexicon"
        )
    for finding in (CUT_SHORT, SILENT):
        if finding in passage.waveform.findings():
            raise InputError(f"it is {finding}", FINDING_REMEDIES[finding])


def joined(pieces: Sequence[AlignedPiece], duration: float, written: str) -> Transcript:
    """The words and phones of a passage. It is an error if none of its pieces was aligned."""
    parts = [piece.transcript for piece in pieces if piece.transcript]
    if not any(part.words for part in parts):
        count = sum(len(piece.words) for piece in pieces)
        cause = (
            "its words were not found"
            if duration > _LONGEST_UNCUT or parts
            else f"{duration:.2f} s are too short for {count} words"
        )
        raise InputError(cause, "Check that the transcript is this recording's")
    return replace(Transcript.joined(parts, duration), written=written)


class _Piece(NamedTuple):
    waveform: Waveform  # The whole passage, at the model's rate.
    tokens: list[Token]
    raw: Array
    edges: Array


class TextAligner:
    """Threads may share one."""

    def __init__(self, front_end: FrontEnd, system: System, adapter: Adapter | None, phones: PhoneSet) -> None:
        self.front_end = front_end
        self._system = system
        self._adapter = adapter
        self._phones = phones
        # The Gaussians that a network was trained from place boundaries better than it does.
        self._scorer: Scorer = adapter.model.gmms if adapter else system.scorer
        self._scale = system.likelihood_scale
        self._background = Background(self._scorer, system.transitions, phones)
        self._search = Aligner(_ACWT * self._scale, 1.0, SELF_LOOP_SCALE)
        self._costs = self._search.transition_costs(system.transitions)
        self._segmenter = Segmenter(system.transitions, phones, self._costs, front_end.shift, self._scale)
        self._refiner = BoundaryRefiner(front_end.rate)

    def of_speaker(
        self, vocabulary: AlignableWords, passages: Sequence[SpokenText], mapper: Mapper = map
    ) -> list[list[AlignedPiece]]:
        """The pieces of each of some passages, which are normalised and adapted together."""
        by_passage = list(mapper(partial(self._pieces, vocabulary), passages))
        pieces = [piece for own in by_passage for piece in own]
        groups = adaptation_groups(pieces, [len(piece.raw) * self.front_end.shift for piece in pieces])
        aligned = chain.from_iterable(list(mapper(partial(self._of_group, vocabulary), groups)))
        return [list(islice(aligned, len(own))) for own in by_passage]

    def _pieces(self, vocabulary: AlignableWords, passage: SpokenText) -> list[_Piece]:
        waveform = self.front_end.resampled(passage.waveform)
        frames = self.front_end.frames(waveform)
        frames.edges[-1] = passage.waveform.duration
        if waveform.duration <= _LONGEST_UNCUT:
            edges = frames.edges if len(frames.raw) else np.array([0, passage.waveform.duration])
            return [_Piece(waveform, passage.tokens, frames.raw, edges)]
        return [
            _Piece(waveform, passage.tokens[words], frames.raw[own], frames.edges[own.start : own.stop + 1])
            for words, own in self._stretches(vocabulary, passage.tokens, frames)
        ]

    def _stretches(self, vocabulary: AlignableWords, tokens: list[Token], frames: Frames) -> list[WordStretch]:
        front_end = self.front_end
        spoken = pieces_of(frames.levels, front_end.shift) or [slice(None)]
        cmvn = np.sum([front_end.cmvn(frames.raw[own]) for own in spoken], axis=0)

        def scores_of(own: slice) -> FrameScores:
            return self._unadapted_background.scores_with_garbage(front_end.features(frames.raw[own], cmvn))

        return self._segmenter(vocabulary, vocabulary.ids(tokens), len(frames.raw), scores_of)

    @cached_property
    def _unadapted_background(self) -> Background:
        scorer = self._adapter.scorer if self._adapter else self._system.scorer
        return Background(scorer, self._system.transitions, self._phones)

    def _of_group(self, vocabulary: AlignableWords, pieces: list[_Piece]) -> list[AlignedPiece]:
        cmvn = np.sum([self.front_end.cmvn(piece.raw) for piece in pieces], axis=0)
        features = unadapted = [self.front_end.features(piece.raw, cmvn) for piece in pieces]
        graphs = [vocabulary.graphs(vocabulary.ids(piece.tokens)) if len(piece.raw) else None for piece in pieces]
        if adapter := self._adapter:
            alignments = map(self._best_path, graphs, map(adapter.scorer.score, features))
            features = adapted(adapter, features, map(adapter.of_alignment, alignments))
        return [self._aligned(vocabulary, *each) for each in zip(pieces, unadapted, features, graphs, strict=True)]

    def _best_path(self, graph: Graph | None, scores: FrameScores) -> Array:
        return NO_ALIGNMENT if graph is None else self._search(graph, self._costs, scores, _BEAMS)

    def _aligned(
        self, vocabulary: AlignableWords, piece: _Piece, unadapted: Array, feats: Array, graph: Graph | None
    ) -> AlignedPiece:
        start, end = float(piece.edges[0]), float(piece.edges[-1])
        scores = self._scorer.score(feats)
        alignment = self._best_path(graph, scores)
        tokens = piece.tokens
        if len(alignment) and not all(token.is_one_word for token in tokens):
            tokens = self._as_read(vocabulary, tokens, alignment)
            alignment = self._best_path(vocabulary.graphs(vocabulary.ids(tokens)), scores)
        if not len(alignment):
            return AlignedPiece(tokens, start, end)
        transitions = self._system.transitions
        phone_ids, bounds = transitions.segments(alignment)
        spans = word_spans(self._phones, phone_ids, vocabulary.ids(tokens).tolist(), vocabulary.pronunciations)

        spectra = self._refiner.spectra(piece.waveform.between(start, end).samples[:])
        soft_bounds = expected_bounds(transitions, alignment, scores, _SOFT_SCALE * self._scale)[bounds]
        unrefined = np.interp(soft_bounds, np.arange(len(piece.edges)), piece.edges) - start
        spread = self._refiner.spread_within(spectra, unrefined)
        times = (start + self._refiner.refined(spectra, unrefined)).tolist()

        own = score_pairs(scores, np.arange(len(alignment), dtype=np.int32), transitions.ids.pdf[alignment])
        leads = self._scale * (own - self._background.loglikes(feats, scores))
        names = [self._phones.base_names[base] for base in self._phones.bases[phone_ids].tolist()]
        phones = tuple(map(Phone, names, times, times[1:], confidences(leads, bounds[:-1], bounds[1:])))
        firsts, ends = bounds[np.array(spans, int).reshape(-1, 2).T]
        said = [token.readings[0][0] for token in tokens]
        words = tuple(
            Word(word, times[first], times[last], confidence, phones[first:last], written)
            for (word, written), (first, last), confidence in zip(
                said, spans, confidences(leads, firsts, ends), strict=True
            )
            if word != NOISE
        )
        for (word, _), first, last in zip(said, firsts, ends, strict=True):
            if not vocabulary.knows(word):  # Its bad fit says nothing against the transcript.
                leads[first:last] = 0
        frames = AlignedFrames(unadapted, feats, transitions.ids.pdf[alignment])
        return AlignedPiece(
            tokens, start, end, Transcript(words, phones, end), worst_stretch(leads, piece.edges), spread, frames
        )

    def _as_read(self, vocabulary: AlignableWords, tokens: list[Token], alignment: Array) -> list[Token]:
        """Single words, of the readings that the alignment has."""
        phones, bounds = self._system.transitions.segments(alignment)
        spans = word_spans(self._phones, phones, vocabulary.ids(tokens).tolist(), vocabulary.pronunciations)
        words: list[Token] = []
        for token, (first, end) in zip(tokens, spans, strict=True):
            seconds = (bounds[end] - bounds[first]) * self.front_end.shift
            words += map(Token.of, vocabulary.reading(token, tuple(phones[first:end].tolist()), seconds))
        return words
