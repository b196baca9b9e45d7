"""An alignment dir: `ali.N.gz`, with the model, tree and features that the alignments belong to."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.errors import error_context
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL, alignment_files, read_checked_tree, read_pipeline
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.archives import read_alignments
from kaldi_dt.io.kaldi.model import read_model, read_transitions
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.numeric.arrays import Array

_REMEDY = "Give a directory of alignments with the model that made them, such as exp/tri1_ali"


class AliDir:
    """The transition model is read at once, and checked against `lang` if that is given. The rest is read on use.

    `with_gmms` is for a stage that needs `model` anyway, and spares it a second reading of `final.mdl`.
    """

    def __init__(self, path: PathLike, lang: LangDir | None = None, with_gmms: bool = False) -> None:
        self.path = Path(path)
        self.model_file = self.file(FINAL_MODEL)
        self.transitions: TransitionModel = self.model.transitions if with_gmms else read_transitions(self.model_file)
        if lang:
            lang.check_model(self.transitions, self.path)

    def file(self, name: str) -> Path:
        """A file that must be there."""
        return required_file(self.path, name, _REMEDY)

    @cached_property
    def model(self) -> Model:
        """The model with its Gaussian mixtures, which the directory of another kind of system does not have."""
        return read_model(self.model_file)

    @cached_property
    def tree(self) -> ContextTree:
        """The decision tree, checked against the transition model."""
        return read_checked_tree(self.path, self.transitions)

    @cached_property
    def pipeline(self) -> Pipeline:
        """The steps from a data dir's features to the model's."""
        return read_pipeline(self.path)

    @property
    def transform_dir(self) -> Path | None:
        """This directory if it has the speakers' fMLLR transforms."""
        return self.path if (self.path / "trans.1").exists() else None

    @property
    def archives(self) -> list[Path]:
        """The `ali.N.gz` of every job, in order."""
        return alignment_files(self.path)

    def read(self, archive: Path) -> Iterator[tuple[str, Array]]:
        """The alignments in one of `archives`, checked against the model. Empty ones are left out."""
        for key, alignment in read_alignments(archive):
            if len(alignment):
                with error_context(archive, key):
                    self.transitions.check_paths(alignment)
                yield key, alignment
