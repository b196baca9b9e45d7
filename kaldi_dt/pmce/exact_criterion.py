"""The P-MCE criterion on total likelihoods, as published. Equation numbers are those of Fu, He and Deng."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, Scorer, score_pairs
from kaldi_dt.acoustic.transitions import Segments
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.pmce.competitors import Competitors
from kaldi_dt.pmce.likelihoods import ReferenceTrellis, WindowPruning, log_ratios, occupancy_difference, reference_pass
from kaldi_dt.pmce.search import CompetitorSearch, Found
from kaldi_dt.pmce.tokens import Tokens, token_metrics
from kaldi_dt.training.criterion import Corpus, Metrics, Outcome, Utterance
from kaldi_dt.training.loss import WEIGHT_SCALE
from kaldi_dt.training.statistics import Posteriors

_MIN_WEIGHT = 1e-3  # Competitors and occupancies with less weight are left out of the statistics.


class Strings(NamedTuple):
    """What `ExactPmce` prepares for an utterance."""

    tokens: Tokens
    segments: Segments
    competitors: Competitors


@dataclass(frozen=True)
class ExactPmce:
    """Like `Pmce`, but every iteration runs forward-backward over the reference and each competitor."""

    search: CompetitorSearch
    damping: str  # What EBW's constant D counts: the "denominator", eq. (7) of the "paper", or its "frames" once.
    pruning: WindowPruning
    pair_weights: Array | None = None

    def prepare(self, corpus: Corpus[Strings], scorer: Scorer) -> Metrics:
        def strings(utterance: Utterance, found: Found) -> Strings:
            return Strings(found.tokens, found.segments, found.competitors)

        return self.search.run(corpus, scorer, strings)

    def __call__(self, utterance: Utterance[Strings], scores: FrameScores) -> Outcome:
        tokens, _, competitors = utterance.prepared
        hmms = self.search.hmms.plain
        reference = self.reference(utterance, scores)
        weights, sums = tokens.weigh(log_ratios(hmms, reference, competitors), self.search.loss, self.pair_weights)
        posteriors = Posteriors(*occupancy_difference(hmms, reference, competitors, weights, 0.0, _MIN_WEIGHT))
        if self.damping == "denominator":
            return Outcome(posteriors, sums)
        # Eq. (7) equals the reference's occupancy times the sum of its posteriors, minus eq. (4).
        total = WEIGHT_SCALE * (tokens.num_phones - sums["loss"])
        if self.damping == "frames":  # Each token counts only its share of the utterance.
            total /= tokens.num_phones
        damping = Posteriors(*occupancy_difference(hmms, reference, competitors, weights, -total, _MIN_WEIGHT))
        return Outcome(posteriors, sums, damping._replace(weights=-damping.weights))

    def reference(self, utterance: Utterance[Strings], scores: FrameScores) -> ReferenceTrellis:
        """Run forward-backward over an utterance's reference phones, with the model that gave `scores`."""
        hmms = self.search.hmms
        aligned = score_pairs(scores, np.arange(scores.num_frames, dtype=np.int32), hmms.pdf_of_id[utterance.alignment])
        phones, bounds = utterance.prepared.segments
        return reference_pass(hmms.plain, scores, phones, bounds, aligned, self.search.settings.scale, self.pruning)

    def metrics(self, sums: Metrics) -> Metrics:
        return token_metrics(sums)
