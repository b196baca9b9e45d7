"""An fMLLR transform for the speech at hand."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.training.fmllr import FmllrStatistics, estimate_transform
from kaldi_dt.training.statistics import Posteriors

_SILENCE_WEIGHT = 0.01  # As in decode_fmllr.sh.
_PRIOR_FRAMES = 50.0  # From 30 to 150 the errors are the same.


class Adapter:
    """Estimates transforms towards the model `adaptation`, from what `alignment` makes of unadapted features."""

    def __init__(self, alignment: Model, adaptation: Model, silence: Sequence[int]) -> None:
        self.alignment = alignment
        self.adaptation = adaptation
        ids = adaptation.transitions.ids
        self._pdfs = ids.pdf
        self._weights = np.where(np.isin(ids.phone, silence), _SILENCE_WEIGHT, 1)

    def statistics(self) -> FmllrStatistics:
        """Empty statistics, for one speaker."""
        return FmllrStatistics.zeros(self.adaptation.gmms.dim)

    def accumulate(
        self, stats: FmllrStatistics, feats: Array, frames: Array, transition_ids: Array, posteriors: Array
    ) -> None:
        """Add unadapted features with posteriors of transition-ids, which are sorted by frame."""
        if len(frames):
            weights = (posteriors * self._weights[transition_ids]).astype(np.float32)
            of_pdfs = Posteriors(frames.astype(np.int32), self._pdfs[transition_ids], weights)
            stats.accumulate(self.adaptation.gmms, self.alignment.gmms.score(feats), of_pdfs)

    def accumulate_alignment(self, stats: FmllrStatistics, feats: Array, alignment: Array) -> None:
        """Add unadapted features with one transition-id for each frame."""
        self.accumulate(stats, feats, np.arange(len(alignment)), alignment, np.ones(len(alignment)))

    def smoothed_transform(self, stats: FmllrStatistics) -> Array:
        """A transform that stays near the identity where the speech is little, so that a few words are enough."""
        total = self.statistics()
        total.add(stats)
        total.add(self._prior)
        return estimate_transform(total, min_count=0).transform

    @cached_property
    def _prior(self) -> FmllrStatistics:
        """The heaviest Gaussian of each pdf stands for the model."""
        gmms = self.adaptation.gmms
        pdf_of_gaussian = np.repeat(np.arange(gmms.num_pdfs), np.diff(gmms.offsets))
        heaviest = np.lexsort((gmms.weights, pdf_of_gaussian))[gmms.offsets[1:] - 1]
        variances = 1 / gmms.inv_vars[heaviest]
        return FmllrStatistics.expected(gmms.means_invvars[heaviest] * variances, variances, _PRIOR_FRAMES)
