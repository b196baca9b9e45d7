"""String-level minimum classification error, against N-best lists or a whole lattice."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.lattice.exclusion import without_words
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import best_path, cheapest_paths
from kaldi_dt.lattice.posteriors import posteriors_from_costs
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.graph import SELF_LOOP_SCALE
from kaldi_dt.search.lexicon_costs import LexiconCosts
from kaldi_dt.training.criterion import Corpus, Metrics, Outcome, PairCriterion, Utterance, prepare_corpus
from kaldi_dt.training.lattice_frames import LatticeFrames, lattice_frames
from kaldi_dt.training.loss import sigmoid, token_weights


class StringCompetitors(NamedTuple):
    """What MCE prepares for an utterance."""

    competitors: LatticeFrames  # The lattice without the paths that have the reference's words.
    reference_graph_cost: float


@dataclass
class Mce(PairCriterion[StringCompetitors]):
    """MCE as a `Criterion`, with one token for each utterance."""

    transitions: TransitionModel
    word_costs: Array  # The unigram that denominator lattices are made with.
    acwt: float
    num_best: int | None  # None for the whole lattice.
    slope: float | None  # None to derive it from the data.
    lexicon_costs: LexiconCosts | None = None

    def __post_init__(self) -> None:
        self._transition_costs = -self.transitions.scaled_log_probs(1.0, SELF_LOOP_SCALE)

    def reference_graph_cost(self, lattice: Lattice, alignment: Array, words: Array) -> float:
        """The graph cost of the reference, which is rebuilt because the reference is often not in the lattice.

        It is the cost of the transitions, the unigram and the lexicon, and what the lattice's best path pays beyond
        those at each word boundary. That is the optional silence where the lexicon cannot spell both paths.
        """

        def known_part(ids: Array, path_words: Array) -> float:
            transition_cost = self._transition_costs[ids].sum()
            word_cost = self.word_costs.take(path_words, mode="clip").sum()
            return transition_cost + word_cost + self.word_costs[0]  # Word 0 is the end of the sentence.

        best = best_path(lattice, self.acwt)
        best_cost = known_part(best.transition_ids, best.words)
        reference_cost = known_part(alignment, words)
        if self.lexicon_costs:
            best_spelling = self.lexicon_costs(self.transitions.segments(best.transition_ids).phones, best.words)
            reference_spelling = self.lexicon_costs(self.transitions.segments(alignment).phones, words)
            if np.isfinite(best_spelling + reference_spelling):
                best_cost += best_spelling
                reference_cost += reference_spelling
        each_boundary = (best.graph_cost - best_cost) / (len(best.words) + 1)
        return reference_cost + each_boundary * (len(words) + 1)

    def prepare(self, corpus: Corpus[StringCompetitors], scorer: Scorer) -> Metrics:
        def index(utterance: Utterance) -> StringCompetitors:
            lattice = utterance.lattice
            alignment = utterance.alignment
            words = utterance.words
            assert lattice is not None and words is not None
            competitors = lattice_frames(without_words(lattice, words), alignment, self.transitions.ids)
            return StringCompetitors(competitors, self.reference_graph_cost(lattice, alignment, words))

        def measures(batch: list[Utterance[StringCompetitors]]) -> list[float]:
            loglikes = (self.loglikes(each, scorer.score(each.feats)) for each in batch)
            return [self._measure(each.prepared, own)[0] for each, own in zip(batch, loglikes, strict=True)]

        prepare_corpus(corpus, index, "Indexing lattices")
        if self.slope is None:
            # The measure grows with the utterance; no fixed slope suits both digits and sentences.
            sample = np.concatenate(list(corpus.map(measures, "Choosing the slope")))
            sample = sample[np.isfinite(sample)]
            self.slope = 1 / max(float(np.sqrt(np.mean(sample**2))), 1.0) if len(sample) else 1.0
        return {"slope": self.slope}

    def _measure(self, prepared: StringCompetitors, loglikes: Array) -> tuple[float, Array]:
        """The competitors' log-likelihood minus the reference's, and each arc's posterior among the competitors."""
        competitors, graph_cost = prepared
        costs, reference = competitors.rescore(loglikes, self.acwt)
        if self.num_best is None or not len(costs):
            shares, total = posteriors_from_costs(competitors.lattice, costs)
        else:
            paths = cheapest_paths(competitors.lattice, costs, self.num_best)
            path_loglikes = np.array([-costs[arcs].sum() for arcs in paths])
            total = np.logaddexp.reduce(path_loglikes)
            path_posteriors = np.exp(path_loglikes - total)
            lengths = [len(arcs) for arcs in paths]
            shares = np.bincount(np.concatenate(paths), np.repeat(path_posteriors, lengths), len(costs))
        return total - (reference - graph_cost), shares

    def pairs(self, prepared: StringCompetitors) -> LatticeFrames:
        return prepared.competitors

    def outcome(self, prepared: StringCompetitors, loglikes: Array) -> Outcome:
        measure, shares = self._measure(prepared, loglikes)
        loss = sigmoid(np.multiply(self.slope or 1.0, measure))
        competitors = prepared.competitors
        posteriors = competitors.posteriors(token_weights(loss) * competitors.reference_minus(shares))
        return Outcome(posteriors, {"loss": float(loss), "errors": int(measure > 0)})

    def metrics(self, sums: Metrics) -> Metrics:
        loss = sums["loss"] / sums["utterances"]
        return {
            "objective": -loss,
            "loss": loss,
            "tokens": sums["utterances"],
            "token_errors": sums["errors"],
        }
