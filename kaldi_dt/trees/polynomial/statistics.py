"""From weights on (frame, state) pairs to sums for the emission vectors and for the Gaussians."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from kaldi_dt.compiled.kernels import kernel, uint64
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.statistics import Posteriors
from kaldi_dt.trees.polynomial.emissions import EmissionVectors
from kaldi_dt.trees.polynomial.gaussians import Codebook
from kaldi_dt.trees.polynomial.model import Schmm, ScoredPart
from kaldi_dt.trees.polynomial.quadratic import expand_padded, round_up_to_lanes

_LEAST_OCCUPANCY = 1e-4  # A Gaussian with less on a frame is left out of its statistics.
_TINY = 1e-35


@dataclass
class SchmmStatistics:
    """The last axis of each of the counts has the numerator and the denominator. A tree has no Gaussians' rows."""

    entry_counts: Array  # [entry of the emission vectors, 2]
    rest_counts: Array  # [state, 2]
    gaussian_counts: Array  # [codeword, 2], after the two have cancelled on each frame.
    term_sums: Array  # [codeword, padded term]: the numerator's minus the denominator's.
    sums: Counter[str] = field(default_factory=Counter)  # Those of the criterion.

    @classmethod
    def zeros(cls, model: Schmm) -> "SchmmStatistics":
        gaussians, terms = model.classifier.coefficients.shape if isinstance(model.classifier, Codebook) else (0, 0)
        return cls(
            entry_counts=np.zeros((len(model.emissions.weights), 2)),
            rest_counts=np.zeros((model.num_pdfs, 2)),
            gaussian_counts=np.zeros((gaussians, 2)),
            term_sums=np.zeros((gaussians, round_up_to_lanes(terms))),
        )

    def add(self, other: "SchmmStatistics") -> "SchmmStatistics":
        """Add `other` in place, and return these statistics."""
        self.entry_counts += other.entry_counts
        self.rest_counts += other.rest_counts
        self.gaussian_counts += other.gaussian_counts
        self.term_sums += other.term_sums
        self.sums.update(other.sums)
        return self

    def accumulate(self, emissions: EmissionVectors, parts: list[ScoredPart], posteriors: Posteriors) -> None:
        """Add one utterance, sharing each weight among the codewords of its state."""
        order = np.argsort(posteriors.frames, kind="stable")
        frames = posteriors.frames[order].astype(np.int32)
        pdfs = posteriors.pdfs[order].astype(np.int32)
        weights = posteriors.weights[order].astype(np.float32)
        for first, inputs, (values, _, _) in parts:
            own = slice(*np.searchsorted(frames, [first, first + len(inputs)]))
            in_part = Posteriors(frames[own] - np.int32(first), pdfs[own], weights[own])
            background = emissions.mean @ values
            occupancies = _share_out(emissions, values, background, in_part, self.entry_counts, self.rest_counts)
            if len(self.term_sums):
                _add_terms(occupancies, expand_padded(inputs), self.gaussian_counts, self.term_sums)


@kernel
def _share_out(
    emissions: EmissionVectors,
    values: Array,
    background: Array,
    posteriors: Posteriors,
    entry_counts: Array,
    rest_counts: Array,
) -> Array:
    """Add to the two counts, and return the signed occupancies [codeword, frame]."""
    offsets, codewords, weights, rest, mean = emissions
    # An occupancy is the codeword's likelihood times this, plus its share of the rest.
    gains = np.zeros(values.shape, np.float32)
    rest_gains = np.zeros(values.shape[1], np.float32)
    for i in range(len(posteriors.frames)):
        t = uint64(posteriors.frames[i])
        state = posteriors.pdfs[i]
        likelihood = rest[state] * background[t]
        for entry in range(uint64(offsets[state]), uint64(offsets[state + 1])):
            likelihood += weights[entry] * values[uint64(codewords[entry]), t]
        ratio = posteriors.weights[i] / max(likelihood, _TINY)
        side = int(ratio < 0)
        for entry in range(uint64(offsets[state]), uint64(offsets[state + 1])):
            codeword = uint64(codewords[entry])
            entry_counts[entry, side] += abs(ratio) * weights[entry] * values[codeword, t]
            gains[codeword, t] += ratio * weights[entry]
        rest_counts[state, side] += abs(ratio) * rest[state] * background[t]
        rest_gains[t] += ratio * rest[state]
    for codeword in range(uint64(len(values))):
        for t in range(uint64(values.shape[1])):
            gains[codeword, t] = values[codeword, t] * (gains[codeword, t] + mean[codeword] * rest_gains[t])
    return gains


@kernel
def _add_terms(occupancies: Array, terms: Array, counts: Array, sums: Array) -> None:
    """A codeword's frames are summed in float32, and only then added to the float64 totals."""
    width = uint64(terms.shape[1])
    row = np.zeros(terms.shape[1], np.float32)
    for codeword in range(uint64(len(occupancies))):
        is_used = False
        for t in range(uint64(len(terms))):
            occupancy = occupancies[codeword, t]
            if abs(occupancy) > _LEAST_OCCUPANCY:
                is_used = True
                counts[codeword, int(occupancy < 0)] += abs(occupancy)
                for term in range(width):
                    row[term] += occupancy * terms[t, term]
        if is_used:
            for term in range(width):
                sums[codeword, term] += row[term]
                row[term] = 0
