"""Minimum phone error, counted by frames as in Kaldi, and state-level minimum Bayes risk."""

from dataclasses import dataclass
from typing import NamedTuple

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionIds
from kaldi_dt.lattice.posteriors import expected_gain
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.criterion import Corpus, Metrics, Outcome, PairCriterion, Utterance, prepare_corpus
from kaldi_dt.training.lattice_frames import LatticeFrames, boosted, count_frames, lattice_frames


class ArcAccuracies(NamedTuple):
    """What MPE prepares for an utterance."""

    lattice: LatticeFrames
    correct_frames: Array  # [arc]: how many of its frames agree with the reference.


@dataclass(frozen=True)
class Mpe(PairCriterion[ArcAccuracies]):
    """MPE or sMBR as a `Criterion`. Frames of silence count like any others, as in Kaldi's train_mpe.sh."""

    ids: TransitionIds
    silence: list[int]  # Phones that boosting never favours.
    acwt: float
    boost: float  # How much each frame on a wrong phone favours a path.
    by_pdf: bool  # sMBR: a frame is correct if its pdf is, not just its phone.

    def prepare(self, corpus: Corpus[ArcAccuracies], scorer: Scorer) -> Metrics:
        unit = self.ids.pdf if self.by_pdf else self.ids.phone

        def index(utterance: Utterance) -> ArcAccuracies:
            assert utterance.lattice is not None
            lattice = boosted(utterance.lattice, utterance.alignment, self.ids, self.boost, self.silence)
            correct = unit[lattice.transition_ids] == unit[utterance.alignment][lattice.frames()]
            return ArcAccuracies(lattice_frames(lattice, utterance.alignment, self.ids), count_frames(lattice, correct))

        prepare_corpus(corpus, index, "Indexing lattices")
        return {}

    def pairs(self, prepared: ArcAccuracies) -> LatticeFrames:
        return prepared.lattice

    def outcome(self, prepared: ArcAccuracies, loglikes: Array) -> Outcome:
        indexed, correct_frames = prepared
        costs, _ = indexed.rescore(loglikes, self.acwt)
        slopes, expected = expected_gain(indexed.lattice, costs, correct_frames)
        return Outcome(indexed.posteriors(indexed.on_pairs(slopes)), {"correct": expected})

    def metrics(self, sums: Metrics) -> Metrics:
        """The objective is the expected share of correct frames."""
        return {"objective": sums["correct"] / sums["frames"]}
