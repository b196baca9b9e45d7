"""How well a CRF classifies held-out speech at each frame rate, and at the rates that a selector chooses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.timing import GRID, even_edges, middles, resample
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.phone_boundaries import PhoneBoundaries
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.vfr.crf import Crf, Timing
from kaldi_dt.vfr.crf_training import DEFAULT_L2, Checkpointed, CrfExample, CrfShape, train
from kaldi_dt.vfr.selector import FIXED, Bands, Selector, log_changes
from kaldi_dt.vfr.variable_rate import SHIFTS, features, frame_edges, segment_bounds

_NUM_ITERS = 20
Rates = dict[str, Array]  # For each utterance, the place in SHIFTS of each segment.
# Makes a corpus from each key's number of frames and a function that builds the utterance of a key.
CorpusMaker = Callable[[dict[str, int], Callable[[str], Utterance[CrfExample]]], Corpus[CrfExample]]


class RateAnalysis(NamedTuple):
    """One utterance's spectral change, and its features at each of the rates in SHIFTS."""

    energies: Array  # [10 ms frame, band]
    changes: Array  # [segment, band], as logs.
    feats: list[Array]  # [frame, dim] for each rate.


def analyse_rates(mfcc: InstantMfcc, bands: Bands, wave: Array, own_deltas: bool) -> RateAnalysis:
    """Analyse the (samples,) `wave` at every rate. `own_deltas` is as for `features`."""
    length = mfcc.num_frames(wave)
    feats = [features(mfcc, wave, *_fixed_frames(shift, length), own_deltas) for shift in SHIFTS]
    energies = bands.energies(wave)
    return RateAnalysis(energies, log_changes(energies), feats)


def subtract_means(analyses: Sequence[RateAnalysis]) -> None:
    """Remove, in place, the mean of one speaker's features at each rate."""
    for at_one_rate in zip(*(analysis.feats for analysis in analyses), strict=True):
        mean = np.concatenate(at_one_rate).mean(axis=0)
        for feats in at_one_rate:
            feats -= mean


@dataclass(frozen=True)
class FirstPass:
    """Trains CRFs on one part of the analysed utterances, and tests them on the other."""

    analyses: dict[str, RateAnalysis]
    references: dict[str, PhoneBoundaries]  # On 10 ms frames.
    held_out: set[str]
    num_phones: int
    make_corpus: CorpusMaker
    checkpointed: Checkpointed

    @property
    def held_out_changes(self) -> Array:
        """The (held-out segments, bands) log changes."""
        return np.concatenate([analysis.changes for key, analysis in self.analyses.items() if key in self.held_out])

    def correct_frames(self, report: Callable[[float, int], None]) -> Array:
        """Count the correct 10 ms frames as (held-out segments, rates), with whole utterances analysed at each rate.

        Each rate has a CRF of its own, and none sees the spectral change, so the labels owe nothing to what the
        selector will see. `report` is called with each shift and its total of correct frames.
        """
        columns = []
        for rate, shift in enumerate(SHIFTS):
            columns.append(self._tested(("first-pass", rate), self._fixed(rate), Timing(), self.held_out))
            report(shift, columns[-1].sum())
        return np.column_stack(columns)

    def frame_errors(self, selectors: dict[str, Selector]) -> dict[str, float]:
        """The % of frames that a CRF gets wrong at the ordinary rate and by each selector.

        The parts change places, so that the selectors are judged on speech that gave them no labels.
        """
        others = self.analyses.keys() - self.held_out
        total = sum(len(self.analyses[key].energies) for key in others)
        correct = {FIXED: self._tested((FIXED, 0), self._fixed(0), Timing(), others)}
        for name, selector in selectors.items():
            rates = {key: selector.choose(analysis.changes) for key, analysis in self.analyses.items()}
            correct[name] = self._tested((name, 0), rates, Timing(rate_terms=len(SHIFTS)), others)
        return {name: 100 - 100 * float(counts.sum()) / total for name, counts in correct.items()}

    def _fixed(self, rate: int) -> Rates:
        return {key: np.full(len(analysis.changes), rate) for key, analysis in self.analyses.items()}

    def _tested(self, checkpoint: tuple[str, int], rates: Rates, timing: Timing, tested: set[str]) -> Array:
        """The correct frames in each segment of the `tested` utterances, by a CRF that is trained on the others."""

        def corpus(is_tested: bool) -> Corpus[CrfExample]:
            lengths = {key: len(own.energies) for key, own in self.analyses.items() if (key in tested) == is_tested}
            return self.make_corpus(lengths, lambda key: self._utterance(key, rates[key], timing))

        dim = next(iter(self.analyses.values())).feats[0].shape[1]
        shape = CrfShape(timing.rate_terms * (dim + 1), 1, self.num_phones)
        crf = self.checkpointed(checkpoint, lambda: train(corpus(False), shape, DEFAULT_L2, _NUM_ITERS))
        batches = corpus(True).map(partial(_correct_frames, crf, rates), "First pass")
        return np.concatenate([counts for batch in batches for counts in batch])

    def _utterance(self, key: str, rates: Array, timing: Timing) -> Utterance[CrfExample]:
        """The utterance's `alignment` is the phone of each 10 ms."""
        feats, edges = frames_at(self.analyses[key], rates)
        reference = self.references[key]
        retimed = reference.retimed(even_edges(reference.num_frames), edges)
        assert retimed is not None  # No rate has fewer frames than the alignment.
        example = CrfExample(timing.frames(feats, edges), *retimed.frame_labels())
        return Utterance(key, feats[:0].copy(), reference.frame_labels()[1], prepared=example)


def frames_at(analysis: RateAnalysis, rates: Array) -> tuple[Array, Array]:
    """The features and their edges, with each segment at its place `rates` in SHIFTS."""
    length = len(analysis.energies)
    edges, shifts = frame_edges(SHIFTS[rates], length)
    feats = np.empty((len(shifts), analysis.feats[0].shape[1]), np.float32)
    for rate, shift in enumerate(SHIFTS):
        segments = np.searchsorted(GRID * segment_bounds(length), middles(_fixed_frames(shift, length)[0])) - 1
        feats[shifts == shift] = analysis.feats[rate][rates[segments] == rate]
    return feats, edges


def _fixed_frames(shift: float, length: int) -> tuple[Array, Array]:
    """Return the edges and shifts of the frames that fill `length` ordinary ones at one shift."""
    num_segments = len(segment_bounds(length)) - 1
    return frame_edges(np.full(num_segments, shift), length)


def _correct_frames(crf: Crf, rates: Rates, batch: list[Utterance[CrfExample]]) -> list[Array]:
    """Count, for each utterance, the correctly classified 10 ms frames of each segment."""
    counts = []
    for utterance in batch:
        length = len(utterance.alignment)
        posteriors = crf.phone_posteriors(utterance.prepared.frames)
        edges = frame_edges(SHIFTS[rates[utterance.key]], length)[0]
        is_correct = resample(posteriors, edges, even_edges(length)).argmax(axis=1) == utterance.alignment
        counts.append(np.add.reduceat(is_correct, segment_bounds(length)[:-1], dtype=np.int64))
    return counts
