"""Recognising a recording: cut it at pauses, adapt to its speech, search, and read the lattices."""

import heapq
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.io.corpora.audio import NARROW
from kaldi_dt.language.rescoring import LmRescorer
from kaldi_dt.lattice.confidence import word_confidences
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import LatticePath, cheapest_arcs, cheapest_paths, path_of
from kaldi_dt.lattice.posteriors import frame_posteriors, posteriors_from_costs
from kaldi_dt.lattice.rescoring import rescore
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.adapter import Adapter
from kaldi_dt.recognizer.adaptation import adapted
from kaldi_dt.recognizer.audio import Waveform
from kaldi_dt.recognizer.calibration import calibrated, evidence_of
from kaldi_dt.recognizer.front_end import FrontEnd
from kaldi_dt.recognizer.pauses import adaptation_groups, pieces_of, steady_frames
from kaldi_dt.recognizer.results import Phone, Transcript, Word
from kaldi_dt.recognizer.symbols import Symbols
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.search.layout import Graph
from kaldi_dt.system.system import System

BEAM = 13.0
MAX_ACTIVE = 3000
_LATTICE_BEAM = 6.0
# The search before adaptation has these shares of the limits. By default they are decode_fmllr.sh's, 10 and 2000.
_FIRST_BEAM_SHARE = 10 / 13
_FIRST_ACTIVE_SHARE = 2 / 3
# Below this weight the acoustic costs grow so large that the beam must grow with them.
_LEAST_LM_WEIGHT_FOR_BEAM = 7.0
# Seconds. With less speech, a second search finds no more than rescoring the first one's lattice.
_LEAST_FOR_SECOND_SEARCH = 10.0
_PATHS_A_TRANSCRIPT = 10

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]  # As `map`, perhaps with threads.


class Piece(NamedTuple):
    """A stretch of a recording that is searched by itself."""

    raw: Array  # (frames, raw_dim)
    edges: Array  # (frames + 1,): the frames' times in the recording.
    is_steady: Array  # [frame]


class CutRecording(NamedTuple):
    """All that transcribing needs of a recording. It is far smaller than the samples."""

    pieces: list[Piece]
    duration: float
    channel: int
    findings: list[str]  # Keys of `FINDING_REMEDIES`.


@dataclass(frozen=True)
class SearchSettings:
    """The weights and the limits with which a graph is searched."""

    lm_weight: float
    word_penalty: float
    beam: float
    max_active: int
    calibration: tuple[float, ...]

    @property
    def beams(self) -> Beams:
        beam = self.beam * max(_LEAST_LM_WEIGHT_FOR_BEAM / self.lm_weight, 1)
        return Beams(1 / self.lm_weight, beam, _LATTICE_BEAM, self.max_active)

    @property
    def first_beams(self) -> Beams:
        beams = self.beams
        max_active = math.ceil(_FIRST_ACTIVE_SHARE * beams.max_active)
        return replace(beams, beam=_FIRST_BEAM_SHARE * beams.beam, max_active=max_active)


class Transcriber:
    """Threads may share one: it changes nothing but the decoder's work space, of which each has its own."""

    def __init__(
        self,
        front_end: FrontEnd,
        system: System,
        adapter: Adapter | None,
        symbols: Symbols,
        phones: PhoneSet,
        graph: Graph,
        rescorer: LmRescorer | None,
        search: SearchSettings,
    ) -> None:
        self._front_end = front_end
        self._system = system
        self._adapter = adapter
        self._symbols = symbols
        self._base_of_id = phones.bases[system.transitions.ids.phone]
        self._silences = {phones.base_names[phones.bases[phone]] for phone in phones.optional_silence}
        self._graph = graph
        self._rescorer = rescorer
        self._search = search
        self._decoder = Decoder(search.beams)

    def cut(self, waveform: Waveform) -> CutRecording:
        """Compute a recording's features, and cut them at pauses."""
        raw, powers, edges = self._front_end.frames(waveform)
        ranges = pieces_of(powers, self._front_end.shift)
        is_steady = steady_frames(powers, self._front_end.shift, margin=0)
        pieces = [Piece(raw[each], edges[each.start : each.stop + 1], is_steady[each]) for each in ranges]
        findings = waveform.findings() or [NARROW] * self._front_end.is_wider_than(waveform)
        return CutRecording(pieces, waveform.duration, waveform.channel, findings)

    def of_speaker(
        self, recordings: list[CutRecording], mapper: Mapper = map, with_posteriors: bool = False
    ) -> list[Transcript]:
        """The transcripts of recordings that are normalised and adapted together."""
        parts = iter(self._of_pieces([piece for each in recordings for piece in each.pieces], 1, mapper))
        found = [
            Transcript.joined((own[0] for own in islice(parts, len(each.pieces))), each.duration) for each in recordings
        ]
        return found if with_posteriors else list(map(self._calibrated, found))

    def n_best(self, recording: CutRecording, n: int) -> list[Transcript]:
        """Up to `n` transcripts with different words, the likeliest first."""
        best: list[tuple[float, tuple[Transcript, ...]]] = [(0.0, ())]
        for own in self._of_pieces(recording.pieces, n, map):
            longer = ((score + each.score, (*parts, each)) for score, parts in best for each in own)
            best = heapq.nlargest(n, longer, key=lambda pair: pair[0])
        by_text: dict[str, Transcript] = {}
        for score, parts in best:
            whole = replace(Transcript.joined(parts, recording.duration), score=score)
            by_text.setdefault(whole.text, self._calibrated(whole))
        return list(by_text.values())

    def _calibrated(self, transcript: Transcript) -> Transcript:
        chances = calibrated(evidence_of(transcript.words), self._search.calibration).tolist()
        words = (replace(word, confidence=chance) for word, chance in zip(transcript.words, chances, strict=True))
        return replace(transcript, words=tuple(words))

    def _of_pieces(self, pieces: list[Piece], n: int, mapper: Mapper) -> list[list[Transcript]]:
        def of_group(group: list[Piece]) -> list[list[Transcript]]:
            changing = [piece.raw if piece.is_steady.all() else piece.raw[~piece.is_steady] for piece in group]
            cmvn = np.sum(list(map(self._front_end.cmvn, changing)), axis=0)
            lattices = self._lattices([self._front_end.features(piece.raw, cmvn) for piece in group])
            return [self._best(lattice, piece, n) for piece, lattice in zip(group, lattices, strict=True)]

        groups = adaptation_groups(pieces, [len(piece.raw) * self._front_end.shift for piece in pieces])
        return list(chain.from_iterable(mapper(of_group, groups)))

    def _lattices(self, pieces: list[Array]) -> list[Lattice]:
        """The word lattice of each piece of one speaker's unadapted features."""
        system, adapter = self._system, self._adapter
        beams = self._search.beams
        if not adapter:
            return [self._decode(system.scorer, feats, beams) for feats in pieces]

        lattices = [self._decode(adapter.scorer, feats, self._search.first_beams) for feats in pieces]
        posteriors = (
            adapter.posteriors(*frame_posteriors(each, beams.acwt)) if each.num_states else None for each in lattices
        )
        pieces = adapted(adapter, pieces, posteriors)
        is_short = sum(map(len, pieces)) * self._front_end.shift < _LEAST_FOR_SECOND_SEARCH
        if not is_short or not isinstance(system.scorer, DiagGmms):  # A network finds paths that the GMM lost.
            return [self._decode(system.scorer, feats, beams) for feats in pieces]
        return [
            rescore(lattice, system.transitions, system.scorer.score(feats)) if lattice.num_states else lattice
            for feats, lattice in zip(pieces, lattices, strict=True)
        ]

    def _decode(self, scorer: Scorer, feats: Array, beams: Beams) -> Lattice:
        return self._decoder.word_lattice(self._graph, scorer.score(feats), beams).lattice

    def _best(self, lattice: Lattice, piece: Piece, n: int) -> list[Transcript]:
        """Paths that differ only in words of silence count as one."""
        if not lattice.num_states:
            return [Transcript((), (), float(piece.edges[-1]))]
        lattice = self._rescorer(lattice) if self._rescorer else lattice
        costs = lattice.costs(self._search.beams.acwt, 1.0, self._search.word_penalty)
        posteriors = posteriors_from_costs(lattice, costs)[0]
        paths = cheapest_paths(lattice, costs, _PATHS_A_TRANSCRIPT * n) if n > 1 else [cheapest_arcs(lattice, costs)]
        by_text: dict[str, Transcript] = {}
        for arcs in paths:
            transcript = self._read(lattice, path_of(lattice, arcs), posteriors, piece)
            by_text.setdefault(
                transcript.text, replace(transcript, score=float(costs[paths[0]].sum() - costs[arcs].sum()))
            )
            if len(by_text) == n:
                break
        return list(by_text.values())

    def _read(self, lattice: Lattice, path: LatticePath, posteriors: Array, piece: Piece) -> Transcript:
        """A path, with posteriors for confidences. That of a phone is the mean over its frames."""
        edges = piece.edges
        transitions = self._system.transitions
        plain = self._symbols.transcript(transitions, path.transition_ids, path.words, edges)

        frames = lattice.frames()
        agrees = self._base_of_id[lattice.transition_ids] == self._base_of_id[path.transition_ids][frames]
        of_frames = np.bincount(frames, np.repeat(posteriors, np.diff(lattice.offsets)) * agrees)
        bounds = transitions.segments(path.transition_ids).bounds
        of_phones = (np.add.reduceat(of_frames, bounds[:-1]) / np.diff(bounds)).clip(0, 1).tolist()
        rated = {
            phone: Phone(phone.phone, phone.start, phone.end, value)
            for phone, value in zip(plain.phones, of_phones, strict=True)
        }

        of_words = word_confidences(lattice, posteriors, path.words).tolist()
        words = tuple(
            Word(word.word, word.start, word.end, value, tuple(rated[phone] for phone in word.phones))
            for word, value in zip(plain.words, of_words, strict=False)
            if any(phone.phone not in self._silences for phone in word.phones)  # A word such as !SIL is a pause.
            and not piece.is_steady[edges.searchsorted(word.start) : edges.searchsorted(word.end)].all()
        )
        return Transcript(words, tuple(rated.values()), plain.duration)
