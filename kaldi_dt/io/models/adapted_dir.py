"""Telling whether a directory's model takes speaker-adapted features, and which models estimate the transforms.

Our stages leave `final.alimdl` beside such a model. Kaldi's discriminative scripts, and our release 0.1.0, leave
nothing of the kind, so their directories are judged by what they recorded and by the directories beside them.
"""

import os
import re
from functools import cached_property
from logging import getLogger
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.exp_dir import ADAPTATION_MODEL, ALIGNMENT_MODEL
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.kaldi.model import read_model, read_transitions
from kaldi_dt.io.kaldi.streams import copy_file, read_bytes
from kaldi_dt.io.models.model_kind import ModelKind, model_kind
from kaldi_dt.io.models.scorers import holds_gmms
from kaldi_dt.io.models.weight_tree_dir import SOURCE_DIR, TREE_FILE

_KALDI_LOG = "log/acc.0.1.log"  # It starts with the command of train_mmi.sh's or train_mpe.sh's first pass.
_DISCRIMINATIVE_STAGES = ("train-pmce", "train-mmi", "train-mpe", "train-mce")
_TEXT_PRECISION = 1e-5  # Kaldi writes its discriminative models as text.


class AdaptationModels(NamedTuple):
    """The models with which a system's fMLLR transforms are estimated."""

    alignment: Path  # It decodes the unadapted features.
    # The transforms are estimated towards this one, the ML model. They would undo some of what later training gained.
    adaptation: Path
    evidence: str  # How the system is known to be adapted, as a clause for messages.


class Unknown(NamedTuple):
    """A discriminative model's directory that has lost all trace of the features that it was trained on."""

    reason: str


def adaptation_of(folder: Path) -> AdaptationModels | Unknown | None:
    """The models that adapt features for the system in `folder`; None if it takes unadapted features."""
    if (folder / ALIGNMENT_MODEL).exists():
        return AdaptationModels(folder / ALIGNMENT_MODEL, _ml_model(folder), f"it has a {ALIGNMENT_MODEL}")
    if not (folder / "final.mdl").exists():
        return None
    # Over an adapted system, a model of any other kind than a GMM always has a final.alimdl.
    if _is_weighting_tree(folder) or not holds_gmms(folder / "final.mdl"):
        return None
    return _Ancestry(folder).adaptation()


def adaptation_after_training_on(ali: Path) -> AdaptationModels | None:
    """The models that adapt features for a model that starts from that of `ali`; None if `ali` has no transforms."""
    if not (ali / "trans.1").exists():
        return None
    models = adaptation_of(ali)
    if isinstance(models, AdaptationModels):
        return models
    # A speaker-independent model made the transforms.
    return AdaptationModels(ali / "final.mdl", ali / "final.mdl", "it has fMLLR transforms")


def write_adaptation_models(folder: Path, models: AdaptationModels | None) -> None:
    """Copy the models into `folder`, or with None remove those of an earlier system there.

    Stock Kaldi finds `final.alimdl` where it expects it, and never looks at `final.adaptmdl`.
    """
    if models:
        copy_file(models.adaptation, folder / ADAPTATION_MODEL)
        copy_file(models.alignment, folder / ALIGNMENT_MODEL)
    else:
        (folder / ALIGNMENT_MODEL).unlink(missing_ok=True)
        (folder / ADAPTATION_MODEL).unlink(missing_ok=True)


def _is_weighting_tree(folder: Path) -> bool:
    return (folder / TREE_FILE).exists() and model_kind(folder) is ModelKind.WEIGHTING_TREE


def _ml_model(folder: Path) -> Path:
    """The ML model behind the `final.mdl` of a directory. One left by an earlier system there is passed over."""
    final = folder / "final.mdl"
    if not final.exists():
        return final
    if _is_weighting_tree(folder):
        return _ml_model(folder / SOURCE_DIR)
    kept = folder / ADAPTATION_MODEL
    if kept.exists() and _same_transitions(read_transitions(kept), read_transitions(final)):
        return kept
    return final


def _same_transitions(first: TransitionModel, second: TransitionModel) -> bool:
    """ML training estimates the transition probabilities, and discriminative training keeps them.

    So they are the mark of the ML system that a model comes from.
    """
    if not np.array_equal(first.tuples, second.tuples) or first.log_probs.shape != second.log_probs.shape:
        return False
    return np.allclose(first.log_probs, second.log_probs, rtol=_TEXT_PRECISION, atol=0)


def _same_file(first: Path, second: Path) -> bool:
    """Whether two files have the same bytes, or both are absent."""
    if not (os.path.isfile(first) and os.path.isfile(second)):
        return os.path.isfile(first) == os.path.isfile(second)
    return first.stat().st_size == second.stat().st_size and read_bytes(first) == read_bytes(second)


class _Ancestry:
    """What can be learnt of where the model in a directory without `final.alimdl` comes from."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._is_discriminative = (folder / "objf.0.log").exists()
        has_start = self._is_discriminative and (folder / "0.mdl").exists()  # train_mpe.sh keeps none.
        self._start = folder / ("0.mdl" if has_start else "final.mdl")

    def adaptation(self) -> AdaptationModels | Unknown | None:
        """A record of the training decides. Without one, the directories with the same ML system do."""
        was_adapted, ali, record = self._from_results() or self._from_kaldi_log() or (None, None, "")
        if was_adapted is False:
            return None
        relatives = [ali] if ali and self._is_relative(ali) else []
        adapted_relative = self._first_adapted(relatives) or self._first_adapted(self._siblings())
        if adapted_relative and not was_adapted and self._comes_from_alignment_model(adapted_relative):
            return None
        if adapted_relative:
            evidence = record or f"it comes from the adapted system in {adapted_relative}"
            return AdaptationModels(adapted_relative / ALIGNMENT_MODEL, _ml_model(adapted_relative), evidence)
        if was_adapted:
            return AdaptationModels(self._start, self._start, record)
        return self._doubt() if self._is_discriminative else None

    def _from_results(self) -> tuple[bool, Path | None, str] | None:
        """Whether `results.json` says that training was on adapted features, the alignment dir, and the evidence."""
        try:
            results = read_results(self._folder)
        except InputError as error:  # The model may be sound all the same.
            getLogger("kaldi_dt").debug("%s", error)
            return None
        # Kaldi's scripts end with a link, so then they have trained here since.
        if results.get("stage") not in _DISCRIMINATIVE_STAGES or (self._folder / "final.mdl").is_symlink():
            return None
        inputs = results.get("inputs")
        ali = Path(str(inputs.get("ali"))) if isinstance(inputs, dict) else None
        evidence = "results.json shows that it was trained with fMLLR transforms"
        if "adapted" in results:
            return bool(results["adapted"]), ali, evidence
        if ali:
            for place in (self._folder.absolute().parent / ali.name, ali):  # The recipe may have moved.
                if _same_file(place / "final.mdl", self._start):
                    return (place / "trans.1").exists(), place, evidence
        return None

    def _from_kaldi_log(self) -> tuple[bool, Path | None, str] | None:
        """The same from the command at the head of Kaldi's log."""
        if not self._is_discriminative or not (self._folder / _KALDI_LOG).is_file():
            return None
        command = read_bytes(self._folder / _KALDI_LOG).partition(b"\n")[0]
        if b"gmm-acc-stats2" not in command:
            return None
        match = re.search(rb"transform-feats --utt2spk=\S+ ark[a-z,]*:(\S+)/trans\.1", command)
        if not match:
            return False, None, ""
        return True, Path(os.fsdecode(match[1])), f"{_KALDI_LOG} shows that it was trained with fMLLR transforms"

    @cached_property
    def _transitions(self) -> TransitionModel:
        return read_transitions(self._start)

    def _is_relative(self, other: Path) -> bool:
        """Whether the model in `other` comes from the same ML system."""
        try:
            if not os.path.isfile(other / "final.mdl"):
                return False
            if not all(_same_file(other / name, self._folder / name) for name in ("tree", "final.mat")):
                return False
            return _same_transitions(read_transitions(other / "final.mdl"), self._transitions)
        except InputError:  # Damage to another directory is no reason to refuse this one.
            return False

    def _siblings(self) -> list[Path]:
        """The other directories beside this one."""
        here = self._folder.resolve() if self._folder.name in ("", "..") else self._folder
        try:
            return [path for path in sorted(here.parent.iterdir()) if path != here and os.path.isdir(path)]
        except OSError:
            return []

    def _first_adapted(self, others: list[Path]) -> Path | None:
        adapted = (other for other in others if os.path.exists(other / ALIGNMENT_MODEL))
        return next(filter(self._is_relative, adapted), None)

    def _comes_from_alignment_model(self, relative: Path) -> bool:
        """That model has the same transitions, but takes unadapted features. `align` copies it as its final.mdl."""
        ours = read_model(self._start).gmms.means
        alignment = read_model(relative / ALIGNMENT_MODEL).gmms.means
        adapted = read_model(_ml_model(relative)).gmms.means
        if not ours.shape == alignment.shape == adapted.shape:
            return True  # Then the alignment model could not serve it anyway.
        return bool(np.abs(ours - alignment).sum() < np.abs(ours - adapted).sum())

    def _doubt(self) -> Unknown | None:
        """The ML system is not an adapted one, as far as can be seen. Its alignments may still have transforms."""
        relatives = [other for other in self._siblings() if not os.path.exists(other / "objf.0.log")]
        relatives = [other for other in relatives if self._is_relative(other)]
        if not relatives:
            return Unknown("neither its logs nor the system that it started from are here")
        with_transforms = [other for other in relatives if (other / "trans.1").exists()]
        if with_transforms:
            return Unknown(f"it may have been trained on {with_transforms[0]}, which has fMLLR transforms")
        return None
