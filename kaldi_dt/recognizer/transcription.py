"""Recognising a recording: cut it at pauses, adapt to its speech, search, and read the lattices."""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.arrays import Array
from kaldi_dt.features.transforms import apply_transform
from kaldi_dt.lattice.confidence import word_confidences
from kaldi_dt.lattice.determinization import determinize
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.lattice.posteriors import frame_posteriors, posteriors_from_costs
from kaldi_dt.recognizer.acoustics import Acoustics
from kaldi_dt.recognizer.audio import Sound
from kaldi_dt.recognizer.front_end import FrontEnd
from kaldi_dt.recognizer.pauses import frame_levels, pieces_of
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.recognizer.symbols import Symbols
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.search.layout import Graph
from kaldi_dt.training.fmllr import MIN_COUNT

# The first pass only feeds the fMLLR estimate. These are decode_fmllr.sh's limits for it.
_FIRST_BEAM = 10.0
_FIRST_MAX_ACTIVE = 2000
_FIRST_LATTICE_BEAM = 4.0
# Seconds. A longer recording is normalised and adapted in parts, since its speaker or its room may change.
_LONGEST_TURN = 120.0


@dataclass(frozen=True)
class Search:
    """A graph, and the weights and the beam with which it is searched."""

    graph: Graph
    lm_weight: float
    word_penalty: float
    beam: float

    @property
    def beams(self) -> Beams:
        return Beams(1 / self.lm_weight, self.beam)


class Transcriber:
    """Threads may share one: it changes nothing but the decoder's work space, of which each has its own."""

    def __init__(
        self, front_end: FrontEnd, acoustics: Acoustics, symbols: Symbols, base_phones: Array, search: Search
    ) -> None:
        self._front_end = front_end
        self._acoustics = acoustics
        self._symbols = symbols
        self._base_of_id = base_phones[acoustics.transitions.ids.phone]
        self._search = search
        self._decoder = Decoder(search.beams)

    def __call__(self, sound: Sound) -> Transcript:
        front_end = self._front_end
        resampled = front_end.resampled(sound)
        raw = front_end.raw(resampled)
        edges = front_end.edges(len(raw), sound.duration)
        pieces = pieces_of(frame_levels(resampled.samples, front_end.hop, len(raw)), front_end.shift)
        parts = []
        for turn in _turns(pieces, _LONGEST_TURN / front_end.shift):
            cmvn = sum(front_end.cmvn(raw[piece]) for piece in turn)
            lattices = self._lattices([front_end.features(raw[piece], np.asarray(cmvn)) for piece in turn])
            for piece, lattice in zip(turn, lattices, strict=True):
                if lattice.num_states:
                    parts.append(self._read(lattice, edges[piece.start : piece.stop + 1]))
        return Transcript.joined(parts, sound.duration)

    def _lattices(self, pieces: list[Array]) -> list[Lattice]:
        """The word lattice of each piece of one speaker's unadapted features."""
        acoustics = self._acoustics
        beams = self._search.beams
        transform = self._transform(pieces)
        if transform is None:
            return [self._decode(acoustics.unadapted_scorer, feats, beams) for feats in pieces]
        return [self._decode(acoustics.scorer, apply_transform(feats, transform), beams) for feats in pieces]

    def _transform(self, pieces: list[Array]) -> Array | None:
        adapter = self._acoustics.adapter
        if not adapter or sum(map(len, pieces)) <= MIN_COUNT:
            return None
        acwt = self._search.beams.acwt
        beams = Beams(acwt, min(_FIRST_BEAM, self._search.beam), _FIRST_LATTICE_BEAM, _FIRST_MAX_ACTIVE)
        stats = adapter.statistics()
        for feats in pieces:
            lattice = self._decode(adapter.alignment.gmms, feats, beams)
            if lattice.num_states:
                adapter.accumulate(stats, feats, *frame_posteriors(lattice, acwt))
        return adapter.transform(stats)

    def _decode(self, scorer: Scorer, feats: Array, beams: Beams) -> Lattice:
        lattice = self._decoder.decode(self._search.graph, scorer.score(feats), beams).lattice
        return determinize(lattice, beams.lattice_beam, beams.acwt) if lattice.num_states else lattice

    def _read(self, lattice: Lattice, edges: Array) -> Transcript:
        """The best path, with confidences. That of a phone is its mean posterior over its frames."""
        acwt, penalty = self._search.beams.acwt, self._search.word_penalty
        path = best_path(lattice, acwt, penalty)
        transitions = self._acoustics.transitions
        plain = self._symbols.transcript(transitions, path.transition_ids, path.words, edges)
        posteriors = posteriors_from_costs(lattice, lattice.costs(acwt, 1.0, penalty))[0]

        frames = lattice.frames()
        agrees = self._base_of_id[lattice.transition_ids] == self._base_of_id[path.transition_ids][frames]
        of_frames = np.bincount(frames, np.repeat(posteriors, np.diff(lattice.offsets)) * agrees)
        bounds = transitions.segments(path.transition_ids).bounds
        of_phones = (np.add.reduceat(of_frames, bounds[:-1]) / np.diff(bounds)).clip(0, 1).tolist()
        rated = {phone: replace(phone, confidence=value) for phone, value in zip(plain.phones, of_phones, strict=True)}

        of_words = word_confidences(lattice, posteriors, path.words).tolist()
        words = tuple(
            replace(word, confidence=value, phones=tuple(rated[phone] for phone in word.phones))
            for word, value in zip(plain.words, of_words, strict=False)
        )
        return Transcript(words, tuple(rated.values()), plain.duration)


def _turns(pieces: list[slice], most_frames: float) -> list[list[slice]]:
    """Runs of pieces of about equal length, each of which is taken for one speaker's."""
    if not pieces:
        return []
    lengths = np.array([piece.stop - piece.start for piece in pieces])
    count = np.ceil(lengths.sum() / most_frames)
    turn_of = ((lengths.cumsum() - lengths / 2) * count // lengths.sum()).tolist()
    turns: dict[float, list[slice]] = {}
    for turn, piece in zip(turn_of, pieces, strict=True):
        turns.setdefault(turn, []).append(piece)
    return list(turns.values())
