"""Aligning recordings with their transcripts: find the words, cut, adapt to the speaker, search, refine and judge."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, Scorer, score_pairs
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.boundaries import PAUSE, Marked, paired_words
from kaldi_dt.io.corpora.audio import CUT_SHORT, FINDING_REMEDIES, SILENT
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.language.spelling import NOISE, Token, possible_words, usual_words
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.adapter import Adapter
from kaldi_dt.recognizer.adaptation import adapted
from kaldi_dt.recognizer.audio import Waveform
from kaldi_dt.recognizer.boundary_offsets import BoundaryOffsets
from kaldi_dt.recognizer.doubts import Doubt, UsualLead, confidences, doubt_of
from kaldi_dt.recognizer.finding import WordFinder
from kaldi_dt.recognizer.front_end import Frames, FrontEnd
from kaldi_dt.recognizer.passage_search import Passage
from kaldi_dt.recognizer.pauses import adaptation_groups
from kaldi_dt.recognizer.phone_states import PhoneStates
from kaldi_dt.recognizer.results import Phone, Transcript, Unaligned, Word
from kaldi_dt.recognizer.segmentation import LONGEST_PIECE, Stretch
from kaldi_dt.recognizer.timing import Piece, PieceTimer, Timed
from kaldi_dt.recognizer.transcription import Mapper
from kaldi_dt.recognizer.vocabulary import AlignableWords
from kaldi_dt.recognizer.word_spans import WordSpan, word_spans
from kaldi_dt.search.alignment import NO_ALIGNMENT, Aligner
from kaldi_dt.search.graph import SELF_LOOP_SCALE
from kaldi_dt.search.layout import Graph
from kaldi_dt.system.system import System

_ACWT = 0.1
_BEAMS = (16.0, 64.0, 1e6)  # Each is tried if the one before has lost every path to the end.
_FEWEST_OF_MANY = 5  # Words. A long text has a few that fit any speech.
_SHORTEST_WORD = 0.1  # Seconds, on average.


class SpokenText(NamedTuple):
    """A waveform with the words that are said in it."""

    waveform: Waveform
    tokens: list[Token]
    marks: Sequence[Marked] = ()  # Words that a user has placed, spelled as the lexicon's are.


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
    transcript: Transcript | None = None  # None if the words were not found, or if it is only sound that has none.
    doubt: Doubt | None = None  # Where the words fit worst.
    spread: float = 0.0  # Of the spectra within the phones.
    frames: AlignedFrames | None = None
    held: int = 0  # The number of its words that a user has placed.

    @property
    def words(self) -> list[str]:
        return usual_words(self.tokens)

    @property
    def is_unaligned(self) -> bool:
        """Whether text and sound disagree here. A remark need not be heard, and may stand for any sound."""
        return not self.transcript and (bool(self.words) or not self.tokens)


class Part(NamedTuple):
    """Some tokens of a passage, and the seconds in which they lie or else would."""

    words: slice
    start: float
    end: float
    is_found: bool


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
    """The words and phones of a passage. It is an error if none were found, or so few that it may be by chance."""
    parts = [
        piece.transcript or Transcript((), (), 0.0, unaligned=(Unaligned(tuple(piece.words), piece.start, piece.end),))
        for piece in pieces
        if piece.transcript or piece.is_unaligned
    ]
    found, count = sum(len(part.words) for part in parts), sum(len(piece.words) for piece in pieces)
    if not found or found < min(count - found, _FEWEST_OF_MANY):
        is_too_short = duration < _SHORTEST_WORD * count
        cause = f"{duration:.2f} s are too short for {count} words" if is_too_short else "its words were not found"
        raise InputError(cause, "Check that the transcript is this recording's")
    return replace(Transcript.joined(parts, duration), written=written)


class _Passage(NamedTuple):
    waveform: Waveform  # At the model's rate.
    frames: Frames
    tokens: list[Token]
    held: dict[int, Marked]  # By the token's place.


class _TimedPiece(NamedTuple):
    tokens: list[Token]  # As they were read.
    phones: Timed
    leads: Array  # [frame]


class TextAligner:
    """Threads may share one."""

    def __init__(
        self, front_end: FrontEnd, system: System, adapter: Adapter | None, lang: LangDir, offsets: BoundaryOffsets
    ) -> None:
        self.front_end = front_end
        self._transitions = system.transitions
        self._adapter = adapter
        self._phones = lang.phone_set
        # The Gaussians that a network was trained from place boundaries better than it does.
        self._scorer: Scorer = adapter.model.gmms if adapter else system.scorer
        self._scale = scale = system.likelihood_scale
        self._states = PhoneStates(self._scorer, system.transitions, lang.phone_set, lang.silence, scale)
        unadapted = adapter and PhoneStates(adapter.scorer, system.transitions, lang.phone_set, lang.silence, scale)
        self._finder = WordFinder(front_end, unadapted or self._states)
        self._search = Aligner(_ACWT * scale, 1.0, SELF_LOOP_SCALE)
        self._costs = self._search.transition_costs(system.transitions)
        self._timer = PieceTimer(system.transitions, lang.phone_set, front_end.rate, scale, offsets)

    def of_speaker(
        self,
        vocabulary: AlignableWords,
        passages: Sequence[SpokenText],
        mapper: Mapper = map,
        longest: float = LONGEST_PIECE,
    ) -> list[list[AlignedPiece]]:
        """The pieces of each of some passages, which are normalised and adapted together."""
        analysed = list(mapper(self._analysed, passages))
        aligned = self._aligned_passages(vocabulary, analysed, mapper, longest)
        if not any(each.marks for each in passages):
            return aligned
        # Only now is it known how the text was read, and so which of its words the marks are of.
        analysed = list(map(_holding, analysed, aligned, (each.marks for each in passages)))
        return self._aligned_passages(vocabulary, analysed, mapper, longest)

    def parts(self, vocabulary: AlignableWords, passage: SpokenText, breaks: Sequence[int]) -> list[Part]:
        """Only where the tokens lie, with a new part at each of `breaks` that is found."""
        analysed = self._analysed(passage)
        (stretches,) = self._finder([_to_find(vocabulary, analysed)._replace(breaks=breaks)], map)
        edges = analysed.frames.edges.tolist()
        return [Part(words, edges[frames.start], edges[frames.stop], is_found) for words, frames, is_found in stretches]

    def phone_means(self) -> dict[str, Array]:
        """A point for each phone and for `PAUSE`, which is near those of similar ones."""
        means = self._states.means()
        of_phones = zip(self._phones.bases.tolist(), self._states.columns, strict=True)
        named = {
            self._phones.base_names[base]: means[list(own)].mean(axis=0)
            for base, own in of_phones
            if max(own) < len(means)
        }
        return named | {PAUSE: means[0]}

    def _analysed(self, passage: SpokenText) -> _Passage:
        waveform = self.front_end.resampled(passage.waveform)
        frames = self.front_end.frames(waveform)
        frames.edges[-1] = passage.waveform.duration
        return _Passage(waveform, frames, passage.tokens, {})

    def _aligned_passages(
        self, vocabulary: AlignableWords, passages: list[_Passage], mapper: Mapper, longest: float
    ) -> list[list[AlignedPiece]]:
        stretches = self._finder([_to_find(vocabulary, each)._replace(longest=longest) for each in passages], mapper)
        by_passage = list(map(_pieces, passages, stretches))
        pieces = [piece for own in by_passage for piece in own]
        groups = adaptation_groups(pieces, [len(piece.raw) * self.front_end.shift for piece in pieces])
        aligned = chain.from_iterable(list(mapper(partial(self._of_group, vocabulary), groups)))
        return [list(islice(aligned, len(own))) for own in by_passage]

    def _of_group(self, vocabulary: AlignableWords, pieces: list[Piece]) -> list[AlignedPiece]:
        cmvn = np.sum([self.front_end.cmvn(piece.raw) for piece in pieces], axis=0)
        features = unadapted = [self.front_end.features(piece.raw, cmvn) for piece in pieces]
        graphs = [vocabulary.graphs(vocabulary.ids(piece.tokens)) if len(piece.raw) else None for piece in pieces]
        if adapter := self._adapter:
            alignments = map(self._best_path, graphs, map(adapter.scorer.score, features))
            features = adapted(adapter, features, map(adapter.of_alignment, alignments))
        timed = [self._timed(vocabulary, *each) for each in zip(pieces, features, graphs, strict=True)]
        usual = UsualLead.of([each.leads for each in timed if each])
        return [
            _judged(vocabulary, piece, each, usual)._replace(frames=AlignedFrames(before, after, each.phones.pdfs))
            if each
            else AlignedPiece(piece.tokens, float(piece.edges[0]), float(piece.edges[-1]))
            for piece, each, before, after in zip(pieces, timed, unadapted, features, strict=True)
        ]

    def _best_path(self, graph: Graph | None, scores: FrameScores) -> Array:
        return NO_ALIGNMENT if graph is None else self._search(graph, self._costs, scores, _BEAMS)

    def _timed(self, vocabulary: AlignableWords, piece: Piece, feats: Array, graph: Graph | None) -> _TimedPiece | None:
        scores = self._scorer.score(feats)
        alignment = self._best_path(graph, scores)
        tokens = piece.tokens
        if len(alignment) and not all(token.is_one_word for token in tokens):
            tokens = self._as_read(vocabulary, tokens, alignment)
            alignment = self._best_path(vocabulary.graphs(vocabulary.ids(tokens)), scores)
        if not len(alignment):
            return None
        spans = self._spans(vocabulary, tokens, self._transitions.segments(alignment).phones)
        timed = self._timer(piece, alignment, spans, scores)
        own = score_pairs(scores, np.arange(len(feats), dtype=np.int32), timed.pdfs)
        return _TimedPiece(tokens, timed, self._scale * (own - self._states.background(feats, scores)))

    def _spans(self, vocabulary: AlignableWords, tokens: list[Token], phones: Array) -> list[WordSpan]:
        return word_spans(self._phones, phones, vocabulary.ids(tokens).tolist(), vocabulary.pronunciations)

    def _as_read(self, vocabulary: AlignableWords, tokens: list[Token], alignment: Array) -> list[Token]:
        """Single words, of the readings that the alignment has."""
        phones, bounds = self._transitions.segments(alignment)
        words: list[Token] = []
        for token, (first, end) in zip(tokens, self._spans(vocabulary, tokens, phones), strict=True):
            seconds = (bounds[end] - bounds[first]) * self.front_end.shift
            words += map(Token.of, vocabulary.reading(token, tuple(phones[first:end].tolist()), seconds))
        return words


def _to_find(vocabulary: AlignableWords, passage: _Passage) -> Passage:
    edges = passage.frames.edges
    centres = (edges[:-1] + edges[1:]) / 2
    held = {word: slice(*centres.searchsorted([mark.start, mark.end]).tolist()) for word, mark in passage.held.items()}
    words = list(map(cache(vocabulary.pronunciations), vocabulary.ids(passage.tokens).tolist()))
    return Passage(passage.frames, words, held)


def _pieces(passage: _Passage, stretches: list[Stretch]) -> list[Piece]:
    """One that was not found has no features."""
    waveform, (raw, _, edges), tokens, held = passage
    pieces = []
    for words, frames, is_found in stretches:
        marks = {word - words.start: held[word] for word in range(words.start, words.stop) if word in held}
        own_edges = edges[frames.start : frames.stop + 1].copy()
        if marks:  # They need not lie on the frames' grid.
            own_edges[0] = min(own_edges[0], marks[min(marks)].start)
            own_edges[-1] = max(own_edges[-1], marks[max(marks)].end)
        pieces.append(Piece(waveform, tokens[words], raw[frames] if is_found else raw[:0], own_edges, marks))
    return pieces


def _judged(vocabulary: AlignableWords, piece: Piece, timed: _TimedPiece, usual: UsualLead) -> AlignedPiece:
    names, spans, times, _, spread = timed.phones
    fits = usual.fits(timed.leads)
    bounds = np.searchsorted((piece.edges[:-1] + piece.edges[1:]) / 2, times)
    phones = tuple(map(Phone, names, times, times[1:], confidences(fits, bounds[:-1], bounds[1:])))
    firsts, ends = bounds[np.array(spans, int).reshape(-1, 2).T]
    said = [token.readings[0][0] for token in timed.tokens]
    words = tuple(
        Word(word, times[first], times[last], confidence, phones[first:last], written)
        for (word, written), (first, last), confidence in zip(said, spans, confidences(fits, firsts, ends), strict=True)
        if word != NOISE
    )
    for (word, _), first, last in zip(said, firsts, ends, strict=True):
        if not vocabulary.knows(word):  # Its bad fit says nothing against the transcript.
            fits[first:last] = 0
    transcript, doubt = Transcript(words, phones, times[-1]), doubt_of(fits, piece.edges)
    return AlignedPiece(timed.tokens, times[0], times[-1], transcript, doubt, spread, held=len(piece.marks))


def _holding(passage: _Passage, pieces: list[AlignedPiece], marks: Sequence[Marked]) -> _Passage:
    """The passage as it was read in `pieces`, with the marks that are of its words."""
    tokens: list[Token] = []
    places, words = [], []
    for piece in pieces:
        found = iter(piece.transcript.words if piece.transcript else ())
        for spelled in (spelled for token in piece.tokens for spelled in token.readings[0]):
            if spelled.word != NOISE:
                at = next(found, piece)
                places.append(len(tokens))
                words.append(Marked(spelled.word, at.start, at.end))
            tokens.append(Token.of(spelled))
    return passage._replace(
        tokens=tokens, held={places[word]: marks[mark] for mark, word in paired_words(marks, words)}
    )
