"""A criterion with all else that a trainer needs to know of it."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.trainers.phone_groups import GroupSpec
from kaldi_dt.training.criterion import Criterion
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.sharing import VariancePooling


@dataclasses.dataclass(frozen=True)
class Validation:
    """The share of the training data that validates a twin of the model, and whether that may end training."""

    share: float
    stop_early: bool


@dataclasses.dataclass(frozen=True)
class Guide:
    """Which phones are to be told apart better, and how much the others may suffer."""

    spec: GroupSpec
    delta: float
    baseline: Path | None  # The alignment dir of the model that the limits refer to, if that is not the start.
    weighted: Callable[[Array], Criterion[Any]]  # The criterion with weights [reference base, competing base].


@dataclasses.dataclass(frozen=True)
class Method:
    """What sets one discriminative method apart: its criterion and the settings of its update."""

    criterion: Criterion[Any]
    update: Ebw
    needs_transcripts: bool = False
    validation: Validation | None = None
    guide: Guide | None = None
    pooling: VariancePooling | None = None  # What is done to Gaussians before the first iteration.
