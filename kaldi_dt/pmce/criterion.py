"""P-MCE behind the Criterion seam: each iteration weighs the competitors anew."""

from dataclasses import dataclass

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.pmce.likelihoods import log_ratios, occupancy_difference
from kaldi_dt.pmce.search import CompetitorSearch
from kaldi_dt.pmce.tokens import measures
from kaldi_dt.training.criterion import Corpus, Metrics, Outcome, Utterance
from kaldi_dt.training.loss import token_weights
from kaldi_dt.training.statistics import Posteriors

_LEAST_WEIGHT = 1e-3


@dataclass(frozen=True)
class Pmce:
    search: CompetitorSearch
    paper_damping: bool

    def prepare(self, corpus: Corpus, gmms: DiagGmms) -> Metrics:
        return self.search.run(corpus, gmms)

    def __call__(self, utterance: Utterance, scores: FrameScores) -> Outcome:
        segments, found = utterance.prepared
        reference, count = self.search.reference(utterance, segments, scores), len(segments.phones)
        ratios = log_ratios(self.search.hmms, reference, found)
        measure, shares, owner = measures(found.tokens(count), ratios + found.priors)
        losses = self.search.loss(measure)
        weights = token_weights(losses)[owner] * shares
        posteriors = Posteriors(*occupancy_difference(self.search.hmms, reference, found, weights, 0.0, _LEAST_WEIGHT))
        sums = {"loss": float(losses.sum()), "tokens": count, "errors": int((measure > 0).sum())}
        if not self.paper_damping:
            return Outcome(posteriors, sums)
        # Eq. (7) equals the reference's occupancy times the sum of its posteriors, minus eq. (4).
        # The factor 4 is the one that token_weights has.
        total = 4 * (count - sums["loss"])
        damping = Posteriors(*occupancy_difference(self.search.hmms, reference, found, weights, -total, _LEAST_WEIGHT))
        return Outcome(posteriors, sums, damping._replace(weights=-damping.weights))

    def metrics(self, sums: Metrics) -> Metrics:
        """The loss is eq. (1)."""
        loss = sums["loss"] / sums["tokens"]
        return {"objective": -loss, "loss": loss, "tokens": sums["tokens"], "token_errors": sums["errors"]}
