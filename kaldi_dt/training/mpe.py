"""Minimum phone error, counted by frames as in Kaldi, and state-level minimum Bayes risk."""

from dataclasses import dataclass, field

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.acoustic.transitions import TransitionIds
from kaldi_dt.lattice.posteriors import expected_gain
from kaldi_dt.training.criterion import Corpus, Metrics, Outcome, Utterance
from kaldi_dt.training.lattice_frames import boosted, count_frames, lattice_frames


@dataclass(frozen=True)
class Mpe:
    ids: TransitionIds
    silence: list[int]
    acwt: float
    boost: float
    by_pdf: bool  # sMBR: a frame is right if its pdf is, not just its phone.
    never_right: list[int] = field(default_factory=list)

    def prepare(self, corpus: Corpus, gmms: DiagGmms) -> Metrics:
        unit = self.ids.pdf if self.by_pdf else self.ids.phone
        counted = np.where(np.isin(self.ids.phone, self.never_right), -1, unit)

        def index(utterance: Utterance) -> Utterance:
            assert utterance.lattice is not None
            lattice = boosted(utterance.lattice, utterance.alignment, self.ids, self.boost, self.silence)
            right = counted[lattice.transition_ids] == unit[utterance.alignment][lattice.frames()]
            prepared = lattice_frames(lattice, utterance.alignment, self.ids), count_frames(lattice, right)
            return utterance._replace(lattice=None, prepared=prepared)

        corpus.rewrite(index, "Indexing lattices")
        return {}

    def __call__(self, utterance: Utterance, scores: FrameScores) -> Outcome:
        prepared, right_frames = utterance.prepared
        slopes, expected = expected_gain(prepared.lattice, prepared.rescore(scores, self.acwt)[0], right_frames)
        return Outcome(prepared.posteriors(prepared.on_pairs(slopes)), {"right": expected})

    def metrics(self, sums: Metrics) -> Metrics:
        """The objective is the expected share of right frames."""
        return {"objective": sums["right"] / sums["frames"]}
