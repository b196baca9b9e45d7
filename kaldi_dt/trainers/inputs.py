"""The directories that discriminative training starts from."""

from functools import cached_property
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.system.system import adaptation_after_training_on, load_system


class Inputs:
    """The directories of a training run, checked against each other. `system` is that of the alignments."""

    def __init__(self, data: PathLike, lang: PathLike, ali: PathLike, denlats: PathLike | None) -> None:
        self.data = DataDir(data)
        self.lang = LangDir(lang)
        self.ali = AliDir(ali, self.lang)
        self.system = load_system(self.ali.path)
        self.transitions = self.system.transitions
        self.denlats = Path(denlats) if denlats else None
        self.adaptation = adaptation_after_training_on(self.ali.path)
        if self.system.needs_transforms and not self.adaptation:
            cause = "its model is speaker-adapted, but it has no trans.1"
            raise InputError(cause, "Make the alignments with align-fmllr", ali)
        if self.denlats:
            check_same_phones(self.lang.path / "phones.txt", self.denlats)

    def features(self) -> FeatureSource:
        """The training data as the starting model takes it."""
        return FeatureSource(self.data, self.system.pipeline, self.ali.transform_dir, self.system.scorer.dim)

    @cached_property
    def transcripts(self) -> dict[str, Array]:
        """The word ids of each utterance."""
        return {key: self.lang.word_ids(words) for key, words in self.data.text.items()}
