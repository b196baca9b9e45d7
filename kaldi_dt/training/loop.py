"""One iteration of discriminative training, whatever the criterion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.arrays import Array, offsets_of
from kaldi_dt.errors import error_context
from kaldi_dt.training.criterion import Corpus, Criterion, Metrics, Outcome, Prepared, ReadableCorpus, Utterance
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.lattice_frames import LatticeCriterion
from kaldi_dt.training.packed_blocks import pair_loglikes, pair_statistics
from kaldi_dt.training.sharing import shared_sums
from kaldi_dt.training.statistics import Posteriors, Statistics


@dataclass
class Totals:
    """The outcomes of some utterances, added up."""

    stats: Statistics
    damping: Statistics | None = None
    sums: Metrics = field(default_factory=dict)

    def add_sums(self, sums: Metrics) -> None:
        for name, value in sums.items():
            self.sums[name] = self.sums.get(name, 0) + value

    def add(self, other: "Totals") -> "Totals":
        """Add `other` to these totals in place, and return them."""
        self.stats.add(other.stats)
        self.add_sums(other.sums)
        if self.damping and other.damping:
            self.damping.add(other.damping)
        self.damping = self.damping or other.damping
        return self


def accumulate(
    gmms: DiagGmms,
    criterion: Callable[[Utterance[Prepared], FrameScores], Outcome],
    corpus: ReadableCorpus[Prepared],
    title: str,
) -> Totals:
    """One pass over the corpus: the statistics of the posteriors that `criterion` gives under `gmms`."""

    def over_batch(batch: list[Utterance[Prepared]]) -> Totals:
        if batch and isinstance(criterion, LatticeCriterion):
            return _over_lattices(gmms, criterion, batch)
        totals = Totals(Statistics.zeros(gmms))
        for utterance in batch:
            with error_context(key=utterance.key):
                scores = gmms.score(utterance.feats)
                outcome = criterion(utterance, scores)
            totals.stats.accumulate(gmms, scores, outcome.posteriors)
            totals.add_sums({"utterances": 1, "frames": scores.num_frames, **outcome.sums})
            if outcome.damping is not None:
                totals.damping = totals.damping or Statistics.zeros(gmms)
                totals.damping.accumulate(gmms, scores, outcome.damping)
        return totals

    totals = Totals(Statistics.zeros(gmms))
    for part in corpus.map(over_batch, title, merge=Totals.add):
        totals.add(part)
    return totals


def _over_lattices(gmms: DiagGmms, criterion: LatticeCriterion[Prepared], batch: list[Utterance[Prepared]]) -> Totals:
    """The totals of a batch, whose utterances are scored and accumulated as one long one."""
    feats = np.concatenate([utterance.feats for utterance in batch])
    first_frames = offsets_of([len(utterance.feats) for utterance in batch])[:-1].tolist()

    def joined(frames: list[Array]) -> Array:
        return np.concatenate([own + first for own, first in zip(frames, first_frames, strict=True)])

    pairs = [criterion.pairs(utterance.prepared) for utterance in batch]
    pdfs = np.concatenate([each.pdfs for each in pairs])
    loglikes = pair_loglikes(gmms, feats, joined([each.frames for each in pairs]), pdfs)
    first_pairs = offsets_of([len(each.pdfs) for each in pairs])
    outcomes = []
    for utterance, own in zip(batch, np.split(loglikes, first_pairs[1:-1]), strict=True):
        with error_context(key=utterance.key):
            outcomes.append(criterion.outcome(utterance.prepared, own))

    posteriors = Posteriors(
        joined([outcome.posteriors.frames for outcome in outcomes]),
        np.concatenate([outcome.posteriors.pdfs for outcome in outcomes]),
        np.concatenate([outcome.posteriors.weights for outcome in outcomes]),
    )
    totals = Totals(pair_statistics(gmms, feats, posteriors), sums={"utterances": len(batch), "frames": len(feats)})
    for outcome in outcomes:
        totals.add_sums(outcome.sums)
    return totals


def iterate(
    gmms: DiagGmms, criterion: Criterion[Prepared], ebw: Ebw, corpus: Corpus[Prepared], number: int
) -> tuple[DiagGmms, Metrics]:
    """Run iteration `number`. Returns the updated mixtures, and the metrics of the ones given."""
    totals = accumulate(gmms, criterion, corpus, f"Iteration {number}")
    (updated,) = updates(gmms, totals, [ebw], number)
    return updated, criterion.metrics(totals.sums)


def updates(gmms: DiagGmms, totals: Totals, choices: Sequence[Ebw], number: int) -> list[DiagGmms]:
    """The mixtures after iteration `number`, for each of several updates that have the same `groups`."""
    damping = shared = None
    if totals.damping is not None:
        damping = (totals.damping.numerator - totals.damping.denominator).clip(0)
    groups = choices[0].groups
    if groups is not None and any(ebw.shared_tau for ebw in choices):
        shared = shared_sums(gmms, totals.stats, groups)
    return [ebw.update(gmms, totals.stats, damping, number, shared) for ebw in choices]
