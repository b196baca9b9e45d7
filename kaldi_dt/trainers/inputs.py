"""The directories that discriminative training starts from."""

from functools import cached_property
from pathlib import Path

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import ALIGNMENT_MODEL, FINAL_MODEL
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.system.kinds import holds_gmms, read_scorer
from kaldi_dt.system.system import adaptation_after_training_on


class Inputs:
    """The directories of a training run, checked against each other. `start` is the model of the alignments."""

    def __init__(self, data: PathLike, lang: PathLike, ali: PathLike, denlats: PathLike | None) -> None:
        self.data = DataDir(data)
        self.lang = LangDir(lang)
        has_gmms = holds_gmms(Path(ali, FINAL_MODEL))
        self.ali = AliDir(ali, self.lang, has_gmms)
        self.start: Scorer = self.ali.model.gmms if has_gmms else read_scorer(self.ali.model_file)[1]
        self.denlats = Path(denlats) if denlats else None
        self.transitions = self.ali.transitions
        # The tree is read even if the criterion has no use for it, since a wrong one would be copied to the output.
        self.tree = self.ali.tree
        self.adaptation = adaptation_after_training_on(self.ali.path)
        if not self.adaptation and (self.ali.path / ALIGNMENT_MODEL).exists():
            log.warning("%s has an adapted model but no trans.1, so training is on unadapted features.", ali)
        if self.denlats:
            check_same_phones(self.lang.path / "phones.txt", self.denlats)

    def features(self) -> FeatureSource:
        """The training data as the starting model takes it."""
        return FeatureSource(self.data, self.ali.pipeline, self.ali.transform_dir, self.start.dim)

    @cached_property
    def transcripts(self) -> dict[str, Array]:
        """The word ids of each utterance."""
        return {key: self.lang.word_ids(words) for key, words in self.data.text.items()}
