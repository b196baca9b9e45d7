"""Loading a model directory of any kind."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.errors import InputError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import ALIGNMENT_MODEL, FINAL_MODEL, read_checked_tree, read_pipeline
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.vfr_models import CRF, read_crf
from kaldi_dt.io.models.weight_tree import SOURCE_DIR, TREE_FILE, read_weight_tree
from kaldi_dt.messages import log
from kaldi_dt.search.segments import ClassHmms, class_hmms
from kaldi_dt.system.adaptation_files import AdaptationModels, Unknown, own_adaptation
from kaldi_dt.system.importing import imported_adaptation, imported_kind
from kaldi_dt.system.kinds import kind_of, read_scorer
from kaldi_dt.system.manifest import MANIFEST, ModelKind, read_manifest, stored_scale
from kaldi_dt.trees.weighting.tree import Classifier, WeightTree
from kaldi_dt.vfr.crf import CrfModel

_MATRIX_ROUNDING = 1e-5  # Of a final.mat that was written as text.


@dataclass(frozen=True)
class System:
    """An HMM system: its transitions, whatever scores its pdfs, and the features that it takes."""

    dir: Path
    transitions: TransitionModel
    scorer: Scorer
    pipeline: Pipeline
    model_file: Path
    origin: AdaptationModels | Unknown | None = None  # What is known of its adaptation; None if it has none.

    @cached_property
    def tree(self) -> ContextTree:
        """The decision tree, checked against the transitions."""
        return read_checked_tree(self.dir, self.transitions)

    @cached_property
    def likelihood_scale(self) -> float:
        """The factor on every usual acoustic scale."""
        return stored_scale(self.dir / MANIFEST)

    @property
    def gmm_model(self) -> Model:
        """The transitions with the Gaussian mixtures, for work that can use no other kind of model."""
        if not isinstance(self.scorer, DiagGmms):
            cause = f"it has no Gaussian mixtures, but a {kind_of(self.scorer).name}"
            raise InputError(cause, "Give the directory of a GMM system", self.model_file)
        return Model(self.transitions, self.scorer)

    @property
    def adaptation(self) -> AdaptationModels | None:
        """The models that estimate its transforms, if it is known to be speaker-adapted."""
        return self.origin if isinstance(self.origin, AdaptationModels) else None

    @property
    def needs_transforms(self) -> bool:
        """Whether it is speaker-adapted, so that its features need fMLLR transforms."""
        return self.adaptation is not None

    def unadapted_features(self, data: PathLike) -> FeatureSource:
        """The features of a data dir before any fMLLR transform."""
        return FeatureSource(DataDir(data), self.pipeline, None, self.scorer.dim)

    def features(self, data: PathLike, transform_dir: PathLike | None) -> FeatureSource:
        """The features of a data dir, as this system takes them."""
        if transform_dir:
            self._check_transforms(Path(transform_dir))
        elif isinstance(self.origin, Unknown):
            log.warning(
                "The model in %s is taken to be unadapted, but %s. If it is speaker-adapted, give --transform-dir.",
                *(self.dir, self.origin.reason),
            )
        elif self.origin:
            cause = f"the model is speaker-adapted ({self.origin.evidence})"
            raise InputError(cause, "Give --transform-dir with this data's fMLLR transforms", self.dir)
        return FeatureSource(DataDir(data), self.pipeline, transform_dir, self.scorer.dim)

    def takes_transforms_of(self, folder: Path) -> bool:
        """False if the transforms in an alignment, model or decode dir are seen to follow another `final.mat`."""
        for place in (folder, folder.absolute().parent):
            if (place / "final.mat").exists() or (place / FINAL_MODEL).exists():
                ours = self.pipeline.matrix
                theirs = read_pipeline(place).matrix
                if ours is None or theirs is None:
                    return ours is theirs
                return ours.shape == theirs.shape and np.allclose(ours, theirs, atol=_MATRIX_ROUNDING)
        return True

    def _check_transforms(self, folder: Path) -> None:
        """An unadapted model may have transforms too, as Kaldi's decode_fmllr.sh estimates them for any model."""
        remedy = "Give transforms that were estimated for this system, or leave the option out"
        if not self.takes_transforms_of(folder):
            raise InputError(f"its transforms follow another final.mat than that of {self.dir}", remedy, folder)
        their_system = folder if (folder / FINAL_MODEL).exists() else folder.absolute().parent
        if self.origin is None and (their_system / ALIGNMENT_MODEL).exists():
            cause = f"its transforms are for a speaker-adapted system, which {self.model_file} is not"
            raise InputError(cause, remedy, folder)


class TreeSystem(NamedTuple):
    """A weighting tree, with the plain system that it was trained on and that system's phone classifier."""

    system: System
    classifier: Classifier
    tree: WeightTree


def model_kind(folder: Path) -> ModelKind:
    """The kind of the model in `folder`."""
    manifest = read_manifest(folder)
    return manifest.kind if manifest and not (folder / CRF).exists() else imported_kind(folder)


def adaptation_of(folder: Path) -> AdaptationModels | Unknown | None:
    """The models that adapt features for the system in `folder`; None if it takes unadapted features."""
    return own_adaptation(folder) if read_manifest(folder) else imported_adaptation(folder)


def adaptation_after_training_on(ali: Path) -> AdaptationModels | None:
    """The models that adapt features for a model that starts from that of `ali`; None if `ali` has no transforms."""
    if not (ali / "trans.1").exists():
        return None
    models = adaptation_of(ali)
    if isinstance(models, AdaptationModels):
        return models
    # A speaker-independent model made the transforms.
    return AdaptationModels(ali / FINAL_MODEL, ali / FINAL_MODEL, "it has fMLLR transforms")


def load_model_dir(folder: Path, lang: LangDir) -> System | TreeSystem | CrfModel:
    """The model that was last trained into `folder`: an HMM system, a weighting tree or a CRF."""
    kind = model_kind(folder)
    if kind is ModelKind.CRF:
        recogniser = read_crf(folder)
        check_same_phones(lang.file("phones.txt"), folder)
        return recogniser
    if kind is ModelKind.WEIGHTING_TREE:
        required_file(folder, FINAL_MODEL, "Run train-weight-tree again: it did not finish")
        system = load_system(folder / SOURCE_DIR)
        classifier, names = load_classifier(system, lang)
        return TreeSystem(system, classifier, read_weight_tree(folder / TREE_FILE, names, classifier.gmms.dim))
    return load_system(folder)


def load_system(folder: Path, model: PathLike | None = None) -> System:
    """The HMM system of `final.mdl`, or of the file `model` in its place, for stages that can use nothing else.

    Of a weighting tree's directory this is the GMM with the root's weights folded in, as Kaldi would load it.
    """
    remedy = "Give a model directory, such as exp/tri1"
    path = Path(model) if model else required_file(folder, FINAL_MODEL, remedy)
    transitions, scorer = read_scorer(path)
    origin = None if path.name == ALIGNMENT_MODEL else adaptation_of(path.parent)
    return System(folder, transitions, scorer, read_pipeline(folder), path, origin)


def load_exported_system(folder: Path, remedy: str) -> System:
    """A system inside an exported model, which has all that it needs, and may lie in a zip."""
    path = required_file(folder, FINAL_MODEL, remedy)
    return System(folder, *read_scorer(path), read_pipeline(folder), path, own_adaptation(folder))


def load_class_hmms(system: System, lang: LangDir) -> tuple[ClassHmms, list[str]]:
    """The HMMs with which a system scores a segment as each phone, and the names of those phones."""
    lang.check_model(system.transitions, system.dir)
    return class_hmms(system.tree, system.transitions, lang.phone_set)


def load_classifier(system: System, lang: LangDir) -> tuple[Classifier, list[str]]:
    """The phone classifier that a weighting tree builds on, and the names of its phones."""
    gmms = system.gmm_model.gmms
    hmms, names = load_class_hmms(system, lang)
    return Classifier(gmms, hmms), names
