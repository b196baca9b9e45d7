"""What a discriminative stage trains from: its directories, and its method."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.adapted_dir import ALIGNMENT_MODEL, adaptation_after_training_on
from kaldi_dt.io.models.scorers import holds_gmms, read_scorer
from kaldi_dt.stages.framework.run import log
from kaldi_dt.stages.shared.phone_groups import GroupSpec
from kaldi_dt.training.criterion import Criterion
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.sharing import VariancePooling


class Inputs:
    """The directories of a training stage, checked against each other. `start` is the model of the alignments."""

    def __init__(self, data: PathLike, lang: PathLike, ali: PathLike, denlats: PathLike | None) -> None:
        self.data = DataDir(data)
        self.lang = LangDir(lang)
        has_gmms = holds_gmms(Path(ali, "final.mdl"))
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

    @cached_property
    def transcripts(self) -> dict[str, Array]:
        """The word ids of each utterance."""
        return {key: self.lang.word_ids(words) for key, words in self.data.text.items()}


@dataclasses.dataclass(frozen=True)
class HeldOutJudging:
    """How speakers of the training data judge each update before they are trained on."""

    share: float
    stop_early: bool


@dataclasses.dataclass(frozen=True)
class Guide:
    """Which phones are to be told apart better, and how much the others may suffer."""

    spec: GroupSpec
    delta: float
    weight: float  # Of the chosen confusions.
    baseline: Path | None  # The alignment dir of the model that the limits refer to, if that is not the start.
    weighted: Callable[[Array], Criterion[Any]]  # The criterion with weights [reference base, competing base].


@dataclasses.dataclass(frozen=True)
class Method:
    """What sets one discriminative stage apart: its criterion and the settings of its update."""

    criterion: Criterion[Any]
    update: Ebw
    needs_transcripts: bool = False
    judging: HeldOutJudging | None = None
    guide: Guide | None = None
    pooling: VariancePooling | None = None  # What is done to Gaussians before the first iteration.
