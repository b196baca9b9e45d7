"""The fMLLR transform of one speaker."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.model import read_model
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.system.adaptation_files import AdaptationModels
from kaldi_dt.system.system import System
from kaldi_dt.training.fmllr import FmllrEstimate, FmllrStatistics, estimate_transform
from kaldi_dt.training.statistics import Posteriors

DECODING_SILENCE_WEIGHT = 0.01  # As in decode_fmllr.sh.


class FmllrModels(NamedTuple):
    """The loaded `AdaptationModels`."""

    alignment: Model
    adaptation: Model


def load_fmllr_models(files: AdaptationModels, system: System | None = None) -> FmllrModels:
    """Read the two models, and check that the posteriors of one serve the other, and that both serve `system`."""
    models: dict[Path, Model] = {}
    if system and isinstance(system.scorer, DiagGmms):
        models[system.model_file] = Model(system.transitions, system.scorer)
    for path in (files.alignment, files.adaptation):
        if path not in models:
            models[path] = read_model(path)
    alignment, adaptation = models[files.alignment], models[files.adaptation]
    states, gmms = adaptation.transitions.tuples, adaptation.gmms
    same_gaussians = np.array_equal(alignment.gmms.offsets, gmms.offsets) and alignment.gmms.dim == gmms.dim
    if not (same_gaussians and np.array_equal(alignment.transitions.tuples, states)):
        cause = f"its states and Gaussians do not correspond to those of {files.adaptation}"
        raise InputError(cause, "Use the alignment model that was trained with that one", files.alignment)
    if system and not (np.array_equal(system.transitions.tuples, states) and system.scorer.dim == gmms.dim):
        cause = f"its states or features are not those of {files.adaptation}"
        raise InputError(cause, "Give models with the same tree and features", system.model_file)
    return FmllrModels(alignment, adaptation)


@dataclass(frozen=True, eq=False)
class Adapter:
    """Estimates a transform towards `model`, in which frames of the `silence` phones count `silence_weight`.

    `posterior_gmms`, if given, shares each pdf's posterior among its Gaussians in place of `model`. It is the
    `final.alimdl` when the features are not yet adapted. As in Kaldi, a speaker with too little speech gets the
    identity; but with `prior_frames` the transform is smoothed towards that, so that a few words are enough.
    """

    model: Model
    silence: Sequence[int]
    silence_weight: float
    update_type: str = "full"
    posterior_gmms: DiagGmms | None = None
    prior_frames: float = 0.0

    def posteriors(self, frames: Array, transition_ids: Array, posteriors: Array) -> Posteriors:
        """The weighted posteriors of pdfs, from arrays of one length such as a lattice gives. None is zero."""
        weights = (posteriors * self._factors[transition_ids]).astype(np.float32)
        kept = weights > 0
        pdfs = self.model.transitions.ids.pdf[transition_ids[kept]]
        return Posteriors(frames[kept].astype(np.int32), pdfs, weights[kept])

    def of_alignment(self, alignment: Array) -> Posteriors:
        """The same, from one transition-id for each frame."""
        return self.posteriors(np.arange(len(alignment)), alignment, np.ones(len(alignment), np.float32))

    @property
    def scorer(self) -> DiagGmms:
        """The model of the features as they come."""
        return self.posterior_gmms or self.model.gmms

    def statistics(self) -> FmllrStatistics:
        """Empty statistics, for one speaker."""
        return FmllrStatistics.zeros(self.model.gmms.dim)

    def accumulate(self, stats: FmllrStatistics, feats: Array, posteriors: Posteriors) -> None:
        """Add one utterance."""
        if len(posteriors.frames):
            stats.accumulate(self.model.gmms, self.scorer.score(feats), posteriors)

    def estimate(self, stats: FmllrStatistics) -> FmllrEstimate:
        """The transform of the speaker whose statistics these are."""
        if not self.prior_frames:
            return estimate_transform(stats, self.update_type)
        smoothed = self.statistics()
        smoothed.add(stats)
        smoothed.add(self._prior)
        return estimate_transform(smoothed, self.update_type, min_count=0)

    @cached_property
    def _factors(self) -> Array:
        is_silence = np.isin(self.model.transitions.ids.phone, self.silence)
        return np.where(is_silence, self.silence_weight, 1).astype(np.float32)

    @cached_property
    def _prior(self) -> FmllrStatistics:
        """The heaviest Gaussian of each pdf stands for the model."""
        gmms = self.model.gmms
        pdf_of_gaussian = np.repeat(np.arange(gmms.num_pdfs), np.diff(gmms.offsets))
        heaviest = np.lexsort((gmms.weights, pdf_of_gaussian))[gmms.offsets[1:] - 1]
        variances = 1 / gmms.inv_vars[heaviest]
        return FmllrStatistics.expected(gmms.means_invvars[heaviest] * variances, variances, self.prior_frames)
