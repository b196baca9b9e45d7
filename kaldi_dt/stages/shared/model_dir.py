"""Loading a model directory of any kind."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import InputError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import read_checked_tree, read_pipeline
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.kaldi.model import read_model, read_transitions
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.model_kind import ModelKind, model_kind
from kaldi_dt.io.models.schmm_dir import belongs_to_schmm, read_schmm
from kaldi_dt.io.models.vfr_models import read_crf
from kaldi_dt.io.models.weight_tree import read_weight_tree
from kaldi_dt.io.models.weight_tree_dir import SOURCE_DIR, TREE_FILE
from kaldi_dt.search.segments import ClassHmms, class_hmms
from kaldi_dt.trees.weighting.tree import Classifier, WeightTree
from kaldi_dt.vfr.crf import Recogniser


@dataclass(frozen=True)
class System:
    """An HMM system: its transitions, whatever scores its pdfs, and the features that it takes."""

    dir: Path
    transitions: TransitionModel
    scorer: Scorer
    pipeline: Pipeline
    needs_transforms: bool  # It is speaker-adapted, so the features need fMLLR transforms.

    def features(self, data: PathLike, transform_dir: PathLike | None) -> FeatureSource:
        """The features of a data dir, as this system takes them."""
        if self.needs_transforms and not transform_dir:
            remedy = "Give --transform-dir with this data's fMLLR transforms"
            raise InputError("the model is speaker-adapted (it has a final.alimdl)", remedy, self.dir)
        return FeatureSource(DataDir(data), self.pipeline, transform_dir, self.scorer.dim)


class TreeSystem(NamedTuple):
    """A weighting tree, with the plain system that it was trained on and that system's phone classifier."""

    system: System
    classifier: Classifier
    tree: WeightTree


def load_model_dir(folder: Path, lang: LangDir) -> System | TreeSystem | Recogniser:
    """The model that was last trained into `folder`: an HMM system, a weighting tree or a CRF."""
    kind = model_kind(folder)
    if kind is ModelKind.CRF:
        recogniser = read_crf(folder)
        check_same_phones(lang.file("phones.txt"), folder)
        return recogniser
    if kind is ModelKind.WEIGHTING_TREE:
        required_file(folder, "final.mdl", "Run train-weight-tree again: it did not finish")
        system = load_system(folder / SOURCE_DIR)
        classifier, names = load_classifier(system, lang)
        return TreeSystem(system, classifier, read_weight_tree(folder / TREE_FILE, names, classifier.gmms.dim))
    return load_system(folder)


def load_system(folder: Path, model: PathLike | None = None) -> System:
    """The HMM system of `final.mdl`, or of the file `model` in its place, for stages that can use nothing else.

    Of a weighting tree's directory this is the GMM with the root's weights folded in, as Kaldi would load it.
    """
    remedy = "Give a model directory; decode looks for it one level above the decode dir"
    path = Path(model) if model else required_file(folder, "final.mdl", remedy)
    if belongs_to_schmm(path):
        transitions = read_transitions(path)
        scorer = read_schmm(path.parent, transitions.num_pdfs)
        return System(folder, transitions, scorer, read_pipeline(folder), needs_transforms=False)
    loaded = read_model(path)
    adapted = path.name != "final.alimdl" and (path.parent / "final.alimdl").exists()
    return System(folder, loaded.transitions, loaded.gmms, read_pipeline(folder), needs_transforms=adapted)


def load_class_hmms(system: System, lang: LangDir) -> tuple[ClassHmms, list[str]]:
    """The HMMs with which a system scores a segment as each phone, and the names of those phones."""
    lang.check_model(system.transitions, system.dir)
    return class_hmms(read_checked_tree(system.dir, system.transitions), system.transitions, lang.phone_set)


def load_classifier(system: System, lang: LangDir) -> tuple[Classifier, list[str]]:
    """The phone classifier that a weighting tree builds on, and the names of its phones."""
    if not isinstance(system.scorer, DiagGmms):
        raise InputError("a weighting tree needs Gaussian mixtures", "Give the directory of a GMM system", system.dir)
    hmms, names = load_class_hmms(system, lang)
    return Classifier(system.scorer, hmms), names
