"""String-level minimum classification error, against N-best lists or a whole lattice."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.lattice.exclusion import without_words
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import best_path, cheapest_paths
from kaldi_dt.lattice.posteriors import posteriors_from_costs
from kaldi_dt.search.graph import SELF_LOOP_SCALE
from kaldi_dt.training.criterion import Corpus, Metrics, Outcome, Utterance
from kaldi_dt.training.lattice_frames import lattice_frames
from kaldi_dt.training.loss import sigmoid, token_weights


@dataclass
class Mce:
    transitions: TransitionModel
    word_costs: Array  # The unigram that denominator lattices are made with.
    acwt: float
    num_best: int | None  # None for the whole lattice.
    slope: float | None  # None to derive it from the data.

    def __post_init__(self) -> None:
        self._transition_costs = -self.transitions.scaled_log_probs(1.0, SELF_LOOP_SCALE)

    def reference_graph_cost(self, lattice: Lattice, alignment: Array, words: Array) -> float:
        """The reference is often not in the lattice, so its cost is rebuilt: transitions, unigram, and
        what the lattice's best path pays beyond those at each word boundary (the optional silence)."""

        def known_part(ids: Array, spoken: Array) -> float:
            return (
                self._transition_costs[ids].sum() + self.word_costs.take(spoken, mode="clip").sum() + self.word_costs[0]
            )

        best = best_path(lattice, self.acwt)
        each_boundary = (best.graph_cost - known_part(best.transition_ids, best.words)) / (len(best.words) + 1)
        return known_part(alignment, words) + each_boundary * (len(words) + 1)

    def prepare(self, corpus: Corpus, gmms: DiagGmms) -> Metrics:
        def index(utterance: Utterance) -> Utterance:
            lattice, alignment, words = utterance.lattice, utterance.alignment, utterance.words
            assert lattice is not None and words is not None
            rivals = lattice_frames(without_words(lattice, words), alignment, self.transitions.ids)
            return utterance._replace(
                lattice=None, prepared=(rivals, self.reference_graph_cost(lattice, alignment, words))
            )

        def measures(batch: list[Utterance]) -> list[float]:
            return [self._measure(utterance, gmms.score(utterance.feats))[0] for utterance in batch]

        corpus.rewrite(index, "Indexing lattices")
        if self.slope is None:
            # The measure grows with the utterance; no fixed slope suits both digits and sentences.
            found = np.concatenate(list(corpus.map(measures, "Choosing the slope")))
            found = found[np.isfinite(found)]
            self.slope = 1 / max(float(np.sqrt(np.mean(found**2))), 1.0) if len(found) else 1.0
        return {"slope": self.slope}

    def _measure(self, utterance: Utterance, scores: FrameScores) -> tuple[float, Array]:
        """The rivals' log-likelihood minus the reference's, and each arc's share in the rivals'."""
        rivals, graph_cost = utterance.prepared
        costs, reference = rivals.rescore(scores, self.acwt)
        if self.num_best is None or not len(costs):
            shares, total = posteriors_from_costs(rivals.lattice, costs)
        else:
            paths = cheapest_paths(rivals.lattice, costs, self.num_best)
            loglikes = np.array([-costs[arcs].sum() for arcs in paths])
            total = np.logaddexp.reduce(loglikes)
            shares = np.bincount(
                np.concatenate(paths), np.repeat(np.exp(loglikes - total), list(map(len, paths))), len(costs)
            )
        return total - (reference - graph_cost), shares

    def __call__(self, utterance: Utterance, scores: FrameScores) -> Outcome:
        measure, shares = self._measure(utterance, scores)
        loss, rivals = sigmoid(np.multiply(self.slope or 1.0, measure)), utterance.prepared[0]
        posteriors = rivals.posteriors(token_weights(loss) * rivals.reference_minus(shares))
        return Outcome(posteriors, {"loss": float(loss), "errors": int(measure > 0)})

    def metrics(self, sums: Metrics) -> Metrics:
        loss = sums["loss"] / sums["utterances"]
        return {
            "objective": -loss,
            "loss": loss,
            "tokens": sums["utterances"],
            "token_errors": sums["errors"],
        }
