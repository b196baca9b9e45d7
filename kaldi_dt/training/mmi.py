"""Maximum mutual information, plain or boosted."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionIds
from kaldi_dt.lattice.posteriors import posteriors_from_costs
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.criterion import Corpus, Metrics, Outcome, PairCriterion, Utterance, prepare_corpus
from kaldi_dt.training.lattice_frames import LatticeFrames, boosted, lattice_frames
from kaldi_dt.training.statistics import Posteriors


@dataclass(frozen=True)
class Mmi(PairCriterion[LatticeFrames]):
    """MMI as a `Criterion`, with the alignment as its numerator, as in Kaldi's train_mmi.sh."""

    ids: TransitionIds
    silence: list[int]
    acwt: float
    boost: float  # How much each frame on a wrong phone favours a path.
    cancel: bool  # Whether numerator and denominator counts of one pair cancel.
    drop_frames: bool  # Whether to leave out frames whose reference is not in the lattice.

    def prepare(self, corpus: Corpus[LatticeFrames], scorer: Scorer) -> Metrics:
        def index(utterance: Utterance) -> LatticeFrames:
            assert utterance.lattice is not None
            lattice = boosted(utterance.lattice, utterance.alignment, self.ids, self.boost, self.silence)
            return lattice_frames(lattice, utterance.alignment, self.ids)

        prepare_corpus(corpus, index, "Indexing lattices")
        return {}

    def pairs(self, prepared: LatticeFrames) -> LatticeFrames:
        return prepared

    def outcome(self, prepared: LatticeFrames, loglikes: Array) -> Outcome:
        costs, reference = prepared.rescore(loglikes, self.acwt)
        arc_posteriors, total = posteriors_from_costs(prepared.lattice, costs)
        weights = -prepared.on_pairs(arc_posteriors)
        numerator = np.ones(len(prepared.aligned))
        if self.drop_frames:
            numerator[weights[prepared.aligned].astype(np.float32) == 0] = 0
            weights *= numerator[prepared.frames]
        if self.cancel:
            weights[prepared.aligned] += numerator
            posteriors = prepared.posteriors(weights)
        else:
            frames = np.append(prepared.frames, prepared.frames[prepared.aligned])
            pdfs = np.append(prepared.pdfs, prepared.pdfs[prepared.aligned])
            posteriors = Posteriors(frames, pdfs, np.append(weights, numerator))
        return Outcome(posteriors, {"objective": reference - total})

    def metrics(self, sums: Metrics) -> Metrics:
        """As in Kaldi, the numerator has no graph cost, so the objective is off by a constant."""
        return {"objective": sums["objective"] / sums["frames"]}
