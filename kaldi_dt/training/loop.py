"""One iteration of discriminative training, whatever the criterion."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.errors import error_context
from kaldi_dt.numeric.arrays import Array, offsets_of
from kaldi_dt.training.criterion import (
    Criterion,
    Metrics,
    Outcome,
    PairCriterion,
    Prepared,
    ReadableCorpus,
    Utterance,
)
from kaldi_dt.training.ebw import Ebw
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
        if batch and isinstance(criterion, PairCriterion):
            return _over_pairs(gmms, criterion, batch)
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


def _joined_frames(batch: list[Utterance[Prepared]], frames: list[Array]) -> Array:
    """Some `frames` of each utterance, as frames of the batch laid end to end."""
    starts = offsets_of([len(utterance.feats) for utterance in batch])[:-1].tolist()
    return np.concatenate([own + start for own, start in zip(frames, starts, strict=True)])


def _pair_outcomes(
    gmms: DiagGmms, criterion: PairCriterion[Prepared], batch: list[Utterance[Prepared]], feats: Array
) -> list[Outcome]:
    """The outcomes of a batch, which is scored as one long utterance with these `feats`."""
    pairs = [criterion.pairs(utterance.prepared) for utterance in batch]
    frames = _joined_frames(batch, [each.frames for each in pairs])
    loglikes = pair_loglikes(gmms, feats, frames, np.concatenate([each.pdfs for each in pairs]))
    first_pairs = offsets_of([len(each.pdfs) for each in pairs]).tolist()
    outcomes = []
    for utterance, (first, end) in zip(batch, pairwise(first_pairs), strict=True):
        with error_context(key=utterance.key):
            outcomes.append(criterion.outcome(utterance.prepared, loglikes[first:end]))
    return outcomes


def _over_pairs(gmms: DiagGmms, criterion: PairCriterion[Prepared], batch: list[Utterance[Prepared]]) -> Totals:
    feats = np.concatenate([utterance.feats for utterance in batch])
    outcomes = _pair_outcomes(gmms, criterion, batch, feats)
    posteriors = Posteriors(
        _joined_frames(batch, [outcome.posteriors.frames for outcome in outcomes]),
        np.concatenate([outcome.posteriors.pdfs for outcome in outcomes]),
        np.concatenate([outcome.posteriors.weights for outcome in outcomes]),
    )
    totals = Totals(pair_statistics(gmms, feats, posteriors), sums={"utterances": len(batch), "frames": len(feats)})
    for outcome in outcomes:
        totals.add_sums(outcome.sums)
    return totals


def outcomes_of(gmms: DiagGmms, criterion: Criterion[Prepared], batch: list[Utterance[Prepared]]) -> list[Outcome]:
    """What `criterion` makes of each utterance under `gmms`."""
    if isinstance(criterion, PairCriterion):
        return _pair_outcomes(gmms, criterion, batch, np.concatenate([utterance.feats for utterance in batch]))
    return [criterion(utterance, gmms.score(utterance.feats)) for utterance in batch]


def iterate(
    gmms: DiagGmms, criterion: Criterion[Prepared], ebw: Ebw, corpus: ReadableCorpus[Prepared], number: int, title: str
) -> tuple[DiagGmms, Metrics]:
    """Run iteration `number`. Returns the updated mixtures, and the metrics of the ones given."""
    totals = accumulate(gmms, criterion, corpus, title)
    damping = shared = None
    if totals.damping is not None:
        damping = (totals.damping.numerator - totals.damping.denominator).clip(0)
    if ebw.groups is not None and ebw.shared_tau:
        shared = shared_sums(gmms, totals.stats, ebw.groups)
    return ebw.update(gmms, totals.stats, damping, number, shared), criterion.metrics(totals.sums)
