"""The P-MCE criterion on competitors whose paths are fixed, so that an iteration is two sparse products."""

from dataclasses import dataclass
from typing import NamedTuple

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.pmce.difference_matrix import DifferenceMatrix, difference_matrix, occupancy_difference, product
from kaldi_dt.pmce.search import CompetitorSearch, Found
from kaldi_dt.pmce.tokens import Tokens, token_metrics
from kaldi_dt.training.criterion import Corpus, Metrics, Outcome, PairCriterion, Utterance
from kaldi_dt.training.statistics import Posteriors

_MIN_WEIGHT = 1e-2  # Pairs with less are left out of the statistics.


class FixedPaths(NamedTuple):
    """What `Pmce` prepares for an utterance."""

    tokens: Tokens
    matrix: DifferenceMatrix
    transition_ratios: Array  # [competitor]


@dataclass(frozen=True)
class Pmce(PairCriterion[FixedPaths]):
    """Phone-discriminating MCE as a `Criterion`. Each string keeps the best path that it has at the start."""

    search: CompetitorSearch
    # Guided training's factor on each competitor: [first base that it replaces, first that it brings in, or 0 if none].
    pair_weights: Array | None = None

    def prepare(self, corpus: Corpus[FixedPaths], scorer: Scorer) -> Metrics:
        pdf_of_id = self.search.hmms.pdf_of_id

        def fixed(utterance: Utterance, found: Found) -> FixedPaths:
            matrix = difference_matrix(found.paths, pdf_of_id[utterance.alignment])
            return FixedPaths(found.tokens, matrix, found.paths.transition_ratios)

        return self.search.run(corpus, scorer, fixed)

    def pairs(self, prepared: FixedPaths) -> DifferenceMatrix:
        return prepared.matrix

    def outcome(self, prepared: FixedPaths, loglikes: Array) -> Outcome:
        tokens, matrix, transition_ratios = prepared
        ratios = self.search.settings.scale * product(matrix, loglikes) + transition_ratios
        weights, sums = tokens.weigh(ratios, self.search.loss, self.pair_weights)
        occupancy = occupancy_difference(matrix, weights, _MIN_WEIGHT)
        return Outcome(Posteriors(matrix.frames, matrix.pdfs, occupancy), sums)

    def metrics(self, sums: Metrics) -> Metrics:
        return token_metrics(sums)
