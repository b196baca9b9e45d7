"""The first pass of train-vfr: how well a CRF classifies held-out segments at each rate."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.timing import even_edges, frames_at, middles, resample
from kaldi_dt.jobs.corpus import Batch, CachedCorpus
from kaldi_dt.jobs.memory import size_in_bytes
from kaldi_dt.stages.framework.run import Run, log
from kaldi_dt.stages.shared.frame_labels import Reference, spread_sample
from kaldi_dt.stages.shared.systems import Skip
from kaldi_dt.stages.shared.training_data import in_batches
from kaldi_dt.stages.vfr.front_ends import Audio
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.vfr.crf import Crf, Timing
from kaldi_dt.vfr.crf_training import DEFAULT_L2, Example, Shape, train
from kaldi_dt.vfr.selector import Bands, log_changes
from kaldi_dt.vfr.variable_rate import SHIFTS, features, frame_edges, segment_bounds

_MOST_FRAMES = 240_000  # 40 minutes: ample for a small CRF and 22 parameters.
_BYTES_A_FRAME = 1000  # At all three rates.
_FIRST_PASS_ITERS = 20
_BATCH_FRAMES = 16000


class Analysed(NamedTuple):
    energies: Array
    changes: Array
    feats: list[Array]  # At each rate.


def analyse_sample(
    run: Run, audio: Audio, references: dict[str, Reference], megabytes: int, own_deltas: bool
) -> dict[str, Analysed]:
    """As many utterances as are needed and fit into memory, with each speaker's mean removed at each rate."""
    lengths = {key: int(reference.bounds[-1]) for key, reference in references.items()}
    share = min(_MOST_FRAMES, megabytes * 2**19 / _BYTES_A_FRAME) / sum(lengths.values())
    keys = spread_sample(list(references), max(int(share * len(references)), 2))
    analyse = partial(_analyse, audio.mfcc, Bands(audio.extractor), lengths, own_deltas)
    analysed = dict(audio.map(analyse, keys, run.workers, run.counts, "Features at each rate"))
    run.counts.skipped |= {key: "no alignment" for key in audio.data.segments if key not in references}
    for own in audio.data.spk2utt.values():
        for feats in zip(*(analysed[key].feats for key in own if key in analysed), strict=True):
            mean = np.concatenate(feats).mean(axis=0)
            for each in feats:
                each -= mean
    return analysed


def _fixed_frames(shift: float, length: int) -> tuple[Array, Array]:
    return frame_edges(np.full(len(segment_bounds(length)) - 1, shift), length)


def _analyse(
    mfcc: InstantMfcc, bands: Bands, lengths: dict[str, int], own_deltas: bool, key: str, wave: Array
) -> Analysed:
    if lengths[key] != mfcc.num_frames(wave):
        raise Skip("an alignment of the wrong length")
    feats = [features(mfcc, wave, *_fixed_frames(shift, lengths[key]), own_deltas) for shift in SHIFTS]
    return Analysed(energies := bands.energies(wave), log_changes(energies), feats)


@dataclass(frozen=True)
class FirstPass:
    run: Run
    analysed: dict[str, Analysed]
    references: dict[str, Reference]
    held: set[str]
    num_phones: int

    def right_frames(self, kind: str, changes: Array) -> Array:
        """[held-out segment, rate]: how many of its 10 ms frames are right when all is analysed at that rate."""
        timing, columns = Timing(rate_terms=len(SHIFTS) if kind == "shared" else 1), []
        # The shared CRF has to learn from some choice of rates: each gets a third of the segments, by their change.
        thirds = np.quantile(changes.mean(axis=1), np.arange(1, len(SHIFTS)) / len(SHIFTS))
        for rate, shift in enumerate(SHIFTS):
            limits = np.where(np.arange(len(thirds)) < rate, -np.inf, np.inf)
            if kind == "separate" or rate == 0:
                crf = self._train(timing, thirds if kind == "shared" else limits, rate)
            parts = self._corpus(timing, limits, is_held=True).map(partial(_right_frames, crf, shift), "First pass")
            columns.append(np.concatenate([counts for part in parts for counts in part]))
            log.info("First pass at %g ms: %d held-out frames right", shift, columns[-1].sum())
        return np.column_stack(columns)

    def _train(self, timing: Timing, limits: Array, number: int) -> Crf:
        inputs = timing.rate_terms * (next(iter(self.analysed.values())).feats[0].shape[1] + 1)
        shape = Shape(inputs, 1, self.num_phones)
        return self.run.remember(
            f"First pass {number}",
            lambda: train(self._corpus(timing, limits, is_held=False), shape, DEFAULT_L2, _FIRST_PASS_ITERS),
        )

    def _corpus(self, timing: Timing, limits: Array, is_held: bool) -> CachedCorpus:
        """A segment's rate is the number of `limits` that its mean log change exceeds."""
        cache = self.run.fit_memory(size_in_bytes(list(self.analysed.values())))

        def utterance(key: str) -> Utterance:
            (energies, changes, at_each_rate), reference = self.analysed[key], self.references[key]
            grid, shifts = even_edges(len(energies)), SHIFTS[np.searchsorted(limits, changes.mean(axis=1))]
            edges, frame_shifts = frame_edges(shifts, len(energies))
            feats = np.empty((len(frame_shifts), at_each_rate[0].shape[1]), np.float32)
            for shift, own in zip(SHIFTS, at_each_rate, strict=True):
                chosen = frame_shifts == shift
                feats[chosen] = own[frames_at(_fixed_frames(shift, len(energies))[0], middles(edges)[chosen])]
            example = Example(timing.frames(feats, edges), *reference.labels(grid, edges))
            return Utterance(key, feats[:0].copy(), reference.labels(grid, grid)[1], prepared=example)

        lengths = {key: len(each.energies) for key, each in self.analysed.items() if (key in self.held) == is_held}
        batches = [Batch.of(list(map(utterance, keys)), cache) for keys in in_batches(lengths, _BATCH_FRAMES)]
        return CachedCorpus(batches, cache, self.run.workers)


def _right_frames(crf: Crf, shift: float, batch: list[Utterance]) -> list[Array]:
    counts = []
    for utterance in batch:
        length, posteriors = len(utterance.alignment), crf.phone_posteriors(utterance.prepared.frames)
        heard = resample(posteriors, _fixed_frames(shift, length)[0], even_edges(length)).argmax(axis=1)
        counts.append(np.add.reduceat(heard == utterance.alignment, segment_bounds(length)[:-1], dtype=np.int64))
    return counts
