"""The P-MCE criterion, which weighs each token's competitors anew in every iteration."""

from dataclasses import dataclass

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.arrays import Array
from kaldi_dt.pmce.likelihoods import log_ratios, occupancy_difference
from kaldi_dt.pmce.search import CompetitorSearch, TokenCompetitors
from kaldi_dt.pmce.tokens import measures
from kaldi_dt.training.criterion import Corpus, Metrics, Outcome, Utterance
from kaldi_dt.training.loss import WEIGHT_SCALE, sigmoid, token_weights
from kaldi_dt.training.statistics import Posteriors

_MIN_WEIGHT = 1e-3  # Competitors and occupancies with less weight are left out of the statistics.


@dataclass(frozen=True)
class Pmce:
    """Phone-discriminating MCE as a `Criterion`. Equation numbers are those of Fu, He and Deng."""

    search: CompetitorSearch
    damping: str  # What EBW's constant D counts: the "denominator", eq. (7) of the "paper", or its "frames" once.
    # Guided training's factor on each competitor: [first base that it replaces, first that it brings in, or 0 if none].
    pair_weights: Array | None = None

    def prepare(self, corpus: Corpus[TokenCompetitors], scorer: Scorer) -> Metrics:
        return self.search.run(corpus, scorer)

    def __call__(self, utterance: Utterance[TokenCompetitors], scores: FrameScores) -> Outcome:
        segments, competitors, margins = utterance.prepared
        reference = self.search.reference(utterance, segments, scores)
        num_tokens = len(segments.phones)
        tokens = competitors.tokens(num_tokens)
        ahead = log_ratios(self.search.hmms, reference, competitors) + competitors.priors
        measure, shares, owner = measures(tokens, ahead)
        losses = self.search.loss(measure)
        weights = token_weights(losses)[owner] * shares
        if self.pair_weights is not None:
            weights *= self.pair_weights[competitors.first_bases(segments.phones, self.search.phones.bases)]
        posteriors = Posteriors(
            *occupancy_difference(self.search.hmms, reference, competitors, weights, 0.0, _MIN_WEIGHT)
        )
        errors = int((measures(tokens, ahead - margins)[0] > 0).sum())
        sums = {"loss": float(losses.sum()), "tokens": num_tokens, "errors": errors}
        if self.damping == "denominator":
            return Outcome(posteriors, sums)
        # Eq. (7) equals the reference's occupancy times the sum of its posteriors, minus eq. (4).
        total = WEIGHT_SCALE * (num_tokens - sums["loss"])
        if self.damping == "frames":  # Each token counts only its share of the utterance.
            total /= num_tokens
        damping = Posteriors(
            *occupancy_difference(self.search.hmms, reference, competitors, weights, -total, _MIN_WEIGHT)
        )
        return Outcome(posteriors, sums, damping._replace(weights=-damping.weights))

    def expected_errors(self, utterance: Utterance[TokenCompetitors], scores: FrameScores) -> float:
        """The sum over tokens of their competitors' posterior, without any margin."""
        segments, competitors, margins = utterance.prepared
        reference = self.search.reference(utterance, segments, scores)
        ahead = log_ratios(self.search.hmms, reference, competitors) + competitors.priors - margins
        return float(sigmoid(measures(competitors.tokens(len(segments.phones)), ahead)[0]).sum())

    def metrics(self, sums: Metrics) -> Metrics:
        """The loss is eq. (1)."""
        loss = sums["loss"] / sums["tokens"]
        return {"objective": -loss, "loss": loss, "tokens": sums["tokens"], "token_errors": sums["errors"]}
