"""Fitting the Gaussians of a model's systems to recordings with transcripts."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.boundaries import Marked, boundary_errors
from kaldi_dt.io.dirs.exp_dir import ADAPTATION_MODEL, ALIGNMENT_MODEL, FINAL_MODEL
from kaldi_dt.io.dirs.feature_record import write_model_record
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.lang_writer import write_grown_tables
from kaldi_dt.io.kaldi.model import write_model
from kaldi_dt.io.models.package import LANG_DIR, Manifest, ModelPackage, copy_parts, features_of
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.adapter import FmllrModels, load_fmllr_models
from kaldi_dt.recognizer.alignment import AlignedFrames
from kaldi_dt.recognizer.boundary_offsets import learnt_offsets
from kaldi_dt.recognizer.corpus_alignment import CorpusAligner, Said
from kaldi_dt.recognizer.recognizer import Recognizer
from kaldi_dt.recognizer.results import Transcript, Word
from kaldi_dt.system.kinds import kind_of
from kaldi_dt.system.likelihood_scale import record_scale
from kaldi_dt.system.manifest import ModelKind, write_manifest
from kaldi_dt.system.system import System
from kaldi_dt.training.map_adaptation import mean_shifts
from kaldi_dt.training.packed_blocks import aligned_statistics
from kaldi_dt.training.sharing import state_groups
from kaldi_dt.training.statistics import Statistics

_FRAMES_AT_ONCE = 50_000  # Each sum costs as much as the model is large, however few its frames are.


class SystemAdaptation:
    """The sums from which the models of one system are adapted. Their variances, weights and transitions stay."""

    def __init__(self, system: System, phones: PhoneSet) -> None:
        if not isinstance(system.scorer, DiagGmms):
            cause = f"only Gaussian mixtures can be adapted, and this is a {kind_of(system.scorer).name}"
            raise InputError(cause, "Give a model of the Gaussian system that it was trained from", system.model_file)
        self._final = system.gmm_model
        self._groups = state_groups(system.transitions, phones)
        self._fmllr: FmllrModels | None = load_fmllr_models(system.adaptation, system) if system.adaptation else None
        self._has_own_target = bool(system.adaptation and system.adaptation.adaptation != system.model_file)
        # Its posteriors share the frames among the Gaussians, also for the model of unadapted features.
        self._gmms = (self._fmllr.adaptation if self._fmllr else self._final).gmms
        if not np.array_equal(self._gmms.offsets, self._final.gmms.offsets):
            cause = f"its Gaussians do not correspond to those of {ADAPTATION_MODEL}"
            raise InputError(cause, "Give a model of the maximum-likelihood system", system.model_file)
        self._adapted, self._unadapted = Statistics.zeros(self._gmms), Statistics.zeros(self._gmms)
        self._waiting: list[AlignedFrames] = []
        self._frames_waiting = 0

    def add(self, frames: AlignedFrames) -> None:
        self._waiting.append(frames)
        self._frames_waiting += len(frames.pdfs)
        if self._frames_waiting >= _FRAMES_AT_ONCE:
            self._sum_up()

    def _sum_up(self) -> None:
        if self._waiting:
            unadapted, adapted, pdfs = map(np.concatenate, zip(*self._waiting, strict=True))
            self._adapted.add(aligned_statistics(self._gmms, adapted, pdfs))
            if self._fmllr:
                self._unadapted.add(aligned_statistics(self._gmms, adapted, pdfs, unadapted))
        self._waiting, self._frames_waiting = [], 0

    def models(self, tau: float) -> dict[str, Model]:
        """The new models, by the names of their files.

        A discriminative model moves as its maximum-likelihood one does, and so keeps what sets it apart from that.
        """
        self._sum_up()
        shifts = mean_shifts(self._gmms, self._adapted, self._groups, tau)
        models = {FINAL_MODEL: _shifted(self._final, shifts)}
        if self._fmllr:
            first = self._fmllr.alignment
            models[ALIGNMENT_MODEL] = _shifted(first, mean_shifts(first.gmms, self._unadapted, self._groups, tau))
            if self._has_own_target:
                models[ADAPTATION_MODEL] = _shifted(self._fmllr.adaptation, shifts)
        return models


def _shifted(model: Model, shifts: Array) -> Model:
    return Model(model.transitions, model.gmms.with_parameters(means=model.gmms.means + shifts))


def write_adapted(folder: Path, old: ModelPackage, systems: dict[str, dict[str, Model]], lang: LangDir | None) -> None:
    """The files of a model, with new models for its `systems` by their folders' names, and perhaps a larger `lang`."""
    copy_parts(old, folder, but=[f"{part}/{file}" for part, models in systems.items() for file in models])
    for part, models in systems.items():
        for file, model in models.items():
            write_model(folder / part / file, model)
        write_manifest(folder / part, ModelKind.HMM)
        features = features_of(old.root / part)
        write_model_record(folder / part, features)
        record_scale(folder / part, features)
    if lang:
        write_grown_tables(folder / LANG_DIR, lang)


def with_learnt_offsets(recognizer: Recognizer, aligner: CorpusAligner, said: list[Said]) -> Manifest:
    """The model's manifest, with corrections for where its `aligner` differs from marks that it is not told."""
    marks = {each.utterance: each.marks for each in said if each.marks}
    errors = []
    for each, outcome, _, _ in aligner([each._replace(marks=()) for each in said if each.marks]):
        if isinstance(outcome, Transcript):
            errors += boundary_errors(marks[each.utterance], [as_marked(word) for word in outcome.words])
    if not errors:
        raise InputError("none of the marked words is in the transcripts there", "Give the marks of these recordings")
    manifest = recognizer.package.manifest
    offsets = learnt_offsets(errors, aligner.aligner.phone_means(), manifest.boundary_offsets)
    log.info("Learnt where to put each kind of boundary from %d that are marked.", len(errors))
    card = manifest.card | {"marked_boundaries": manifest.card.get("marked_boundaries", 0) + len(errors)}
    return replace(manifest, boundary_offsets=offsets, card=card)


def as_marked(word: Word) -> Marked:
    return Marked(word.word, word.start, word.end, tuple(Marked(p.phone, p.start, p.end) for p in word.phones))
