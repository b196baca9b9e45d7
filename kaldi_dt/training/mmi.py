"""Maximum mutual information, plain or boosted."""

from dataclasses import dataclass

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.acoustic.transitions import TransitionIds
from kaldi_dt.lattice.posteriors import posteriors_from_costs
from kaldi_dt.training.criterion import Corpus, Metrics, Outcome, Utterance
from kaldi_dt.training.lattice_frames import LatticeFrames, boosted, lattice_frames
from kaldi_dt.training.statistics import Posteriors


@dataclass(frozen=True)
class Mmi:
    ids: TransitionIds
    silence: list[int]
    acwt: float
    boost: float
    cancel: bool
    drop_frames: bool

    def prepare(self, corpus: Corpus, gmms: DiagGmms) -> Metrics:
        def index(utterance: Utterance) -> Utterance:
            assert utterance.lattice is not None
            lattice = boosted(utterance.lattice, utterance.alignment, self.ids, self.boost, self.silence)
            return utterance._replace(lattice=None, prepared=lattice_frames(lattice, utterance.alignment, self.ids))

        corpus.rewrite(index, "Indexing lattices")
        return {}

    def __call__(self, utterance: Utterance, scores: FrameScores) -> Outcome:
        prepared: LatticeFrames = utterance.prepared
        costs, reference = prepared.rescore(scores, self.acwt)
        arc_posteriors, total = posteriors_from_costs(prepared.lattice, costs)
        weights = -prepared.on_pairs(arc_posteriors)
        numerator = np.ones(scores.num_frames)
        if self.drop_frames:
            numerator *= weights[prepared.aligned].astype(np.float32) != 0
            weights *= numerator[prepared.frames]
        if self.cancel:
            weights[prepared.aligned] += numerator
            posteriors = prepared.posteriors(weights)
        else:
            frames, pdfs = (np.append(part, part[prepared.aligned]) for part in (prepared.frames, prepared.pdfs))
            posteriors = Posteriors(frames, pdfs, np.append(weights, numerator))
        return Outcome(posteriors, {"objective": reference - total})

    def metrics(self, sums: Metrics) -> Metrics:
        """As in Kaldi, the numerator has no graph cost, so the objective is off by a constant."""
        return {"objective": sums["objective"] / sums["frames"]}
