"""What the model is in a directory without a manifest: Kaldi's, those of our releases 0.1.0 and 0.2.0,
and the archives of the Montreal Forced Aligner.

Kaldi's discriminative scripts, and release 0.1.0, leave no `final.alimdl` beside an adapted model. So their directories
are judged by what they recorded, and by the directories beside them.
"""

import json
import os
import re
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.tidy_lexicons import quickly_read_lexicon
from kaldi_dt.io.dirs.exp_dir import ADAPTATION_MODEL, ALIGNMENT_MODEL, FINAL_MODEL
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.kaldi.model import read_model, read_transitions
from kaldi_dt.io.kaldi.streams import PathLike, read_bytes
from kaldi_dt.io.models.mfa_archive import mfa_folder, read_mfa_model
from kaldi_dt.io.models.package import ModelPackage, open_package
from kaldi_dt.io.models.vfr_models import CRF
from kaldi_dt.io.models.weight_tree import SOURCE_DIR, TREE_FILE, read_weight_tree
from kaldi_dt.messages import log
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.system.adaptation_files import AdaptationModels, Unknown
from kaldi_dt.system.kinds import holds_gmms
from kaldi_dt.system.manifest import ModelKind
from kaldi_dt.trees.weighting.weighting import LEAST_WEIGHT

_KALDI_LOG = "log/acc.0.1.log"  # It starts with the command of train_mmi.sh's or train_mpe.sh's first pass.
_DISCRIMINATIVE_STAGES = ("train-pmce", "train-mmi", "train-mpe", "train-mce")
# How the names of the stages that leave an HMM or a CRF begin.
_STAGES_WITH_MODELS = ("train-", "align", "shrink-")
_OTHER_TRAINING = ("train-vfr", "train-attributes")
_ROUNDING = 1e-5  # Relative. The tree's file and the model both hold float32.
_TEXT_PRECISION = 1e-5  # Kaldi writes its discriminative models as text.


def open_model(path: PathLike, lexicon: PathLike | None, encoding: str) -> tuple[ModelPackage, list[Pronunciation]]:
    """A whole model, ours or the Montreal Forced Aligner's, and the entries of a `lexicon` to use with it."""
    if folder := mfa_folder(Path(path)):
        return read_mfa_model(folder, lexicon, encoding)
    return open_package(path), quickly_read_lexicon(lexicon, encoding).pronunciations if lexicon else []


def imported_kind(folder: Path) -> ModelKind:
    """The kind of the model that was last trained into `folder`.

    Release 0.1.0 left another stage's files there, so a file's presence is not enough.
    """
    if _crf_is_current(folder):
        return ModelKind.CRF
    is_tree = (folder / TREE_FILE).exists() and holds_gmms(folder / FINAL_MODEL) and _tree_is_current(folder)
    return ModelKind.WEIGHTING_TREE if is_tree else ModelKind.HMM


def _crf_is_current(folder: Path) -> bool:
    crf, hmm = folder / CRF, folder / FINAL_MODEL
    if not crf.exists():
        return False
    if not hmm.exists():
        return True
    # Both models are whole and neither refers to the other. The stage that wrote results.json came last.
    stage = read_results(folder).get("stage")
    if isinstance(stage, str) and stage.startswith(_STAGES_WITH_MODELS) and stage not in _OTHER_TRAINING:
        return stage == "train-crf"
    raise InputError(f"it holds two models, {CRF} and {FINAL_MODEL}", "Move one of them away", folder)


def _tree_is_current(folder: Path) -> bool:
    """Whether `final.mdl` is the model in `source/` with the weights of the tree's root folded in."""
    if not (folder / FINAL_MODEL).exists():
        return True  # Training writes it last, so this is an unfinished tree.
    final = read_model(folder / FINAL_MODEL).gmms
    source = read_model(folder / SOURCE_DIR / FINAL_MODEL).gmms
    if final.inv_vars.shape != source.inv_vars.shape:
        return False
    root = read_weight_tree(folder / TREE_FILE, _phones_of_tree(folder / TREE_FILE), source.dim).root
    weights = root.weighting.weights
    if root.weighting.is_affine:
        weights = weights.clip(LEAST_WEIGHT)
    pairs = (
        (final.weights, source.weights),
        (final.means_invvars, source.means_invvars * weights),
        (final.inv_vars, source.inv_vars * weights**2),
    )
    return all(np.allclose(found, folded, rtol=_ROUNDING, atol=0) for found, folded in pairs)


def _phones_of_tree(path: Path) -> list[str]:
    """The tree's own phones: one that was left behind need not fit today's lang dir."""
    try:
        return list(json.loads(read_bytes(path).decode(errors="surrogateescape"))["nodes"][0]["phones"])
    except (LookupError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"it is not a sound weighting tree ({error})", "Run train-weight-tree again", path) from error


def imported_adaptation(folder: Path) -> AdaptationModels | Unknown | None:
    """The models that adapt features for the system in `folder`; None if it takes unadapted features."""
    if (folder / ALIGNMENT_MODEL).exists():
        return AdaptationModels(folder / ALIGNMENT_MODEL, _ml_model(folder), f"it has a {ALIGNMENT_MODEL}")
    if not (folder / FINAL_MODEL).exists():
        return None
    # Over an adapted system, a model of any other kind than a GMM always has a final.alimdl.
    if _is_weighting_tree(folder) or not holds_gmms(folder / FINAL_MODEL):
        return None
    return _Ancestry(folder).adaptation()


def _is_weighting_tree(folder: Path) -> bool:
    return (folder / TREE_FILE).exists() and imported_kind(folder) is ModelKind.WEIGHTING_TREE


def _ml_model(folder: Path) -> Path:
    """The ML model behind the `final.mdl` of a directory. One left by an earlier system there is passed over."""
    final = folder / FINAL_MODEL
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
        self._start = folder / ("0.mdl" if has_start else FINAL_MODEL)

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
            log.debug("%s", error)
            return None
        # Kaldi's scripts end with a link, so then they have trained here since.
        if results.get("stage") not in _DISCRIMINATIVE_STAGES or (self._folder / FINAL_MODEL).is_symlink():
            return None
        inputs = results.get("inputs")
        ali = Path(str(inputs.get("ali"))) if isinstance(inputs, dict) else None
        evidence = "results.json shows that it was trained with fMLLR transforms"
        if "adapted" in results:
            return bool(results["adapted"]), ali, evidence
        if ali:
            for place in (self._folder.absolute().parent / ali.name, ali):  # The recipe may have moved.
                if _same_file(place / FINAL_MODEL, self._start):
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
            if not os.path.isfile(other / FINAL_MODEL):
                return False
            if not all(_same_file(other / name, self._folder / name) for name in ("tree", "final.mat")):
                return False
            return _same_transitions(read_transitions(other / FINAL_MODEL), self._transitions)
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
        """Why a model that seems unadapted may not be: an unadapted system's alignments can have transforms too."""
        relatives = [other for other in self._siblings() if not os.path.exists(other / "objf.0.log")]
        relatives = [other for other in relatives if self._is_relative(other)]
        if not relatives:
            return Unknown("neither its logs nor the system that it started from are here")
        with_transforms = [other for other in relatives if (other / "trans.1").exists()]
        if with_transforms:
            return Unknown(f"it may have been trained on {with_transforms[0]}, which has fMLLR transforms")
        return None
