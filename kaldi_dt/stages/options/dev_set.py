"""The options for held-out data on which a stage chooses among its models.

A stage inherits `DevDataOptions` if it has its own use for dev, and `DevSetOptions` or `AdaptedDevSetOptions` if it
decodes dev. Options are listed last base first, so `class Options(DevSetOptions, OwnOptions)` puts these at the end.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import UsageError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.recognition.dev_set import DevSet
from kaldi_dt.recognition.folding import folding_of
from kaldi_dt.stages.framework.declarations import DATA, GRAPH
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option

_ONLY_FOR_DEV = ("dev_acwt", "dev_transform_dir", "ignore_words", "phone_map")


@dataclass(frozen=True)
class DevDataOptions(DataPassOptions):
    """For every stage that takes a dev set. The stage's docstring says what is chosen on it."""

    dev_data: str = input_option("", "held-out data dir on which the model and its settings are chosen", kind=DATA)


@dataclass(frozen=True)
class _DevGraphOptions(DevDataOptions):
    dev_graph: str = input_option("", "graph dir with which --dev-data is decoded", kind=GRAPH)
    dev_acwt: float | None = option(0.1, "acoustic scale for decoding --dev-data", above=0)

    def __post_init__(self) -> None:
        if (self.dev_graph and not self.dev_data) or (self.dev_data and not self.dev_graph and self.must_decode_dev):
            raise UsageError("--dev-data and --dev-graph go together.")

    @property
    def must_decode_dev(self) -> bool:
        """False if the stage has another use for the dev set."""
        return True

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if not self.dev_data:
            reasons |= {name: "it is for --dev-data" for name in _ONLY_FOR_DEV if name in self.fields()}
        return reasons


@dataclass(frozen=True)
class _DevTransformOptions(_DevGraphOptions):
    dev_acwt: float | None = option(None, "acoustic scale for decoding --dev-data; auto is --acwt", above=0)
    dev_transform_dir: str = input_option(
        "", "directory with the fMLLR transforms of --dev-data; else they are estimated"
    )


@dataclass(frozen=True)
class _DevFoldingOptions(DataPassOptions):
    ignore_words: str = option("", "words that do not count in the errors on --dev-data")
    phone_map: str = input_option("", "file with lines `phone scored-as`, for the errors on --dev-data")

    PHONE_MAP_IS_FOR_DEV: ClassVar[bool] = True  # False for a stage whose training uses it too.

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if not self.PHONE_MAP_IS_FOR_DEV:
            reasons.pop("phone_map", None)
        return reasons


@dataclass(frozen=True)
class DevSetOptions(_DevFoldingOptions, _DevGraphOptions):
    """For a stage that decodes dev. A subclass with a `__post_init__` must call this class's too."""


@dataclass(frozen=True)
class AdaptedDevSetOptions(_DevFoldingOptions, _DevTransformOptions):
    """`DevSetOptions` for a stage that also trains speaker-adapted systems, and has an `--acwt` of its own."""


def dev_set_of(
    settings: DevSetOptions | AdaptedDevSetOptions,
    transitions: TransitionModel,
    model_dir: Path,
    pipeline: Pipeline,
    dim: int | None,
    acwt: float | None = None,
) -> DevSet:
    """The dev set that the options name, for models with these transitions.

    They take features from `pipeline` of dimension `dim`, where None is any.
    `model_dir` has the phones that the graph must agree with. `acwt` is what `--dev-acwt auto` stands for.
    """
    dev_acwt = settings.dev_acwt or acwt
    assert dev_acwt, "A stage with AdaptedDevSetOptions passes its --acwt."
    transform_dir = settings.dev_transform_dir if isinstance(settings, AdaptedDevSetOptions) else None
    source = FeatureSource(DataDir(settings.dev_data), pipeline, transform_dir, dim)
    folding = folding_of(settings.ignore_words, settings.phone_map)
    only_for_dev = settings.phone_map if settings.PHONE_MAP_IS_FOR_DEV else ""
    return DevSet(source, Path(settings.dev_graph), transitions, model_dir, dev_acwt, folding, only_for_dev)
