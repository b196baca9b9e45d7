"""The acoustic models of an opened model, checked against each other."""

from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import ADAPTATION_MODEL, ALIGNMENT_MODEL, read_checked_tree
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.model import read_model
from kaldi_dt.io.models.package import EXPORT_AGAIN
from kaldi_dt.io.models.scorers import read_scorer
from kaldi_dt.recognizer.adaptation import Adapter


class Acoustics:
    """`scorer` is the final model, of any kind. A speaker-adapted system also has an `adapter`."""

    def __init__(self, folder: Path, lang: LangDir) -> None:
        self._folder = folder
        self.transitions: TransitionModel
        self.scorer: Scorer
        self.transitions, self.scorer = read_scorer(required_file(folder, "final.mdl", EXPORT_AGAIN))
        lang.check_model(self.transitions, folder)
        self.adapter = self._read_adapter(lang) if (folder / ALIGNMENT_MODEL).exists() else None

    @cached_property
    def tree(self) -> ContextTree:
        return read_checked_tree(self._folder, self.transitions)

    @property
    def unadapted_scorer(self) -> Scorer:
        """The model for features that have no fMLLR transform."""
        return self.adapter.alignment.gmms if self.adapter else self.scorer

    def _read_adapter(self, lang: LangDir) -> Adapter:
        alignment = self._read_gmm(ALIGNMENT_MODEL)
        if isinstance(self.scorer, DiagGmms) and not (self._folder / ADAPTATION_MODEL).exists():
            adaptation = Model(self.transitions, self.scorer)
        else:
            adaptation = self._read_gmm(ADAPTATION_MODEL)
        if not np.array_equal(alignment.gmms.offsets, adaptation.gmms.offsets):
            cause = "its Gaussians do not correspond to those of the adapted model"
            raise InputError(cause, "Use the alignment model that was trained with it", self._folder / ALIGNMENT_MODEL)
        return Adapter(alignment, adaptation, lang.silence)

    def _read_gmm(self, name: str) -> Model:
        model = read_model(required_file(self._folder, name, EXPORT_AGAIN))
        ours, theirs = self.transitions, model.transitions
        same_states = np.array_equal(theirs.tuples, ours.tuples) and np.array_equal(theirs.first_id, ours.first_id)
        if not same_states or model.gmms.dim != self.scorer.dim:
            raise InputError("its states or features are not those of final.mdl", EXPORT_AGAIN, self._folder / name)
        return model
