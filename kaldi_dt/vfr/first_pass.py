"""The first pass of selector training: how well a CRF classifies held-out segments at each frame rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.timing import even_edges, resample
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.phone_boundaries import PhoneBoundaries
from kaldi_dt.training.criterion import Corpus, Utterance
from kaldi_dt.vfr.crf import Crf, Timing
from kaldi_dt.vfr.crf_training import DEFAULT_L2, Checkpointed, CrfExample, CrfShape, train
from kaldi_dt.vfr.selector import Bands, log_changes
from kaldi_dt.vfr.variable_rate import SHIFTS, features, frame_edges, segment_bounds

_NUM_ITERS = 20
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
    """Trains CRFs on the analysed utterances that are not `held_out`, and tests them on those that are.

    No step looks at the spectral change, so the labels owe nothing to what the selector will see.
    """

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

        Each rate has a CRF of its own. `report` is called with each shift and its total of correct frames.
        """
        columns = []
        for rate, shift in enumerate(SHIFTS):
            crf = self.checkpointed(("first-pass", rate), partial(self._train, rate))
            batches = self._corpus(rate, held_out=True).map(partial(_correct_frames, crf, shift), "First pass")
            columns.append(np.concatenate([counts for batch in batches for counts in batch]))
            report(shift, columns[-1].sum())
        return np.column_stack(columns)

    def _train(self, rate: int) -> Crf:
        dim = next(iter(self.analyses.values())).feats[0].shape[1]
        return train(self._corpus(rate, held_out=False), CrfShape(dim + 1, 1, self.num_phones), DEFAULT_L2, _NUM_ITERS)

    def _corpus(self, rate: int, held_out: bool) -> Corpus[CrfExample]:
        keys = [key for key in self.analyses if (key in self.held_out) == held_out]
        lengths = {key: len(self.analyses[key].energies) for key in keys}
        return self.make_corpus(lengths, partial(self._utterance, rate))

    def _utterance(self, rate: int, key: str) -> Utterance[CrfExample]:
        """The frames at `rate`. The utterance's `alignment` is the phone of each 10 ms."""
        analysis = self.analyses[key]
        length = len(analysis.energies)
        edges = _fixed_frames(SHIFTS[rate], length)[0]
        feats = np.asarray(analysis.feats[rate], np.float32)
        reference = self.references[key]
        retimed = reference.retimed(even_edges(length), edges)
        assert retimed is not None  # No rate has fewer frames than the alignment.
        example = CrfExample(Timing().frames(feats, edges), *retimed.frame_labels())
        return Utterance(key, feats[:0].copy(), reference.frame_labels()[1], prepared=example)


def _fixed_frames(shift: float, length: int) -> tuple[Array, Array]:
    """Return the edges and shifts of the frames that fill `length` ordinary ones at one shift."""
    num_segments = len(segment_bounds(length)) - 1
    return frame_edges(np.full(num_segments, shift), length)


def _correct_frames(crf: Crf, shift: float, batch: list[Utterance[CrfExample]]) -> list[Array]:
    """Count, for each utterance, the correctly classified 10 ms frames of each segment."""
    counts = []
    for utterance in batch:
        length = len(utterance.alignment)
        posteriors = crf.phone_posteriors(utterance.prepared.frames)
        hypothesis = resample(posteriors, _fixed_frames(shift, length)[0], even_edges(length)).argmax(axis=1)
        is_correct = hypothesis == utterance.alignment
        counts.append(np.add.reduceat(is_correct, segment_bounds(length)[:-1], dtype=np.int64))
    return counts
