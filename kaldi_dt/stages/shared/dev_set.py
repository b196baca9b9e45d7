"""Held-out data on which a training stage chooses among its models: the options, and the decoding.

A stage inherits `DevDataOptions` if it has its own use for dev, and `DevSetOptions` or `AdaptedDevSetOptions` if it
decodes dev. Options are listed last base first, so `class Options(DevSetOptions, OwnOptions)` puts these at the end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, TypeVar

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import UsageError
from kaldi_dt.evaluation.error_rates import Errors, Folding
from kaldi_dt.evaluation.sweep import best_hypotheses, errors_of_each, sweep_around, with_fewest_errors
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.models.adapted_dir import AdaptationModels
from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.framework.utterance_counts import UtteranceCounts
from kaldi_dt.stages.shared.adaptation import SpeakerTransforms
from kaldi_dt.stages.shared.adapted_decoding import AdaptingDecoder, FmllrDecoding, announced_models
from kaldi_dt.stages.shared.auto_adaptation import log_transforms
from kaldi_dt.stages.shared.feature_views import AdaptedFeatures
from kaldi_dt.stages.shared.folding import ScoredForm, folding_of, warn_of_unmatched
from kaldi_dt.stages.shared.passes import map_scored
from kaldi_dt.stages.shared.recognition import Vocabulary, load_graph

_ONLY_FOR_DEV = ("dev_acwt", "dev_transform_dir", "ignore_words", "phone_map")

T = TypeVar("T")


@dataclass(frozen=True)
class DevDataOptions(DataPassOptions):
    """For every stage that takes a dev set. The stage's docstring says what is chosen on it."""

    dev_data: str = input_option("", "held-out data dir on which the model and its settings are chosen")


@dataclass(frozen=True)
class _DevGraphOptions(DevDataOptions):
    dev_graph: str = input_option("", "graph dir with which --dev-data is decoded")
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


class DevSet:
    """Decodes held-out data as the decode stage does for `hyp.txt`, without keeping lattices."""

    def __init__(
        self,
        source: FeatureSource,
        graph: Path,
        transitions: TransitionModel,
        model_dir: Path,
        acwt: float,
        folding: Folding,
        phone_map: str = "",
    ) -> None:
        """`phone_map` is the file to name if the folding's map matches no word."""
        self.source = source
        self._form = ScoredForm.in_recipe(folding)
        self._graph_dir = graph
        self._vocabulary = Vocabulary(graph)
        self._graph = load_graph(graph, transitions, model_dir)
        self._decoder = Decoder(Beams(acwt, lattice_beam=0.0))
        self._references = self._form.references(source.data.text)
        warn_of_unmatched(folding, phone_map, self._vocabulary.words, source.data.text)

    @classmethod
    def from_options(
        cls,
        settings: DevSetOptions | AdaptedDevSetOptions,
        transitions: TransitionModel,
        model_dir: Path,
        pipeline: Pipeline,
        dim: int | None,
        acwt: float | None = None,
    ) -> "DevSet":
        """For models with these transitions, on features from `pipeline` of dimension `dim` (None is any).

        `model_dir` has the phones that the graph must agree with. `acwt` is what `--dev-acwt auto` stands for.
        """
        dev_acwt = settings.dev_acwt or acwt
        assert dev_acwt, "A stage with AdaptedDevSetOptions passes its --acwt."
        transform_dir = settings.dev_transform_dir if isinstance(settings, AdaptedDevSetOptions) else None
        source = FeatureSource(DataDir(settings.dev_data), pipeline, transform_dir, dim)
        folding = folding_of(settings.ignore_words, settings.phone_map)
        only_for_dev = settings.phone_map if settings.PHONE_MAP_IS_FOR_DEV else ""
        return cls(source, Path(settings.dev_graph), transitions, model_dir, dev_acwt, folding, only_for_dev)

    def adapt(self, run: Run, files: AdaptationModels, model_dir: Path) -> None:
        """Estimate the speakers' transforms as decode does, and use them from now on. A second call does nothing."""
        if isinstance(self.source, AdaptedFeatures):
            return

        def estimate() -> SpeakerTransforms:
            models = announced_models(files, model_dir, self.source.data.path)
            silence = LangDir(self._graph_dir).silence
            settings = FmllrDecoding(Beams(self._decoder.beams.acwt))
            on_disk = DataCache(0, run.workers.journal.scratch)  # The training data has the memory.
            decoder = AdaptingDecoder(self.source, models, silence, settings, run.workers, on_disk, resumable=False)
            return decoder.estimate(self._graph)[0]

        transforms = run.checkpointed("dev-transforms", estimate)
        log_transforms(transforms)
        self.source = AdaptedFeatures(self.source, transforms)

    def errors(self, scorer: Scorer, workers: Workers) -> Errors:
        """The errors of the best paths under `scorer`, with a row for each transcript."""

        def recognise(key: str, scores: FrameScores) -> list[str]:
            lattice = self._decoder.decode(self._graph, scores).lattice
            if not lattice.num_states:
                return []
            return self._vocabulary(best_path(lattice, self._decoder.beams.acwt).words)

        return Errors.between(self._references, self._form.hypotheses(self._decoded(recognise, scorer, workers)))

    def errors_at_best_weights(self, scorer: Scorer, workers: Workers) -> Errors:
        """The same at the best LM weight and penalty, for models whose scores differ in scale."""
        beams = Beams(self._decoder.beams.acwt)
        sweep = sweep_around(beams.acwt)

        def recognise(key: str, scores: FrameScores) -> list[list[str]]:
            lattice = self._decoder.decode(self._graph, scores, beams).lattice
            return best_hypotheses(lattice, sweep, self._vocabulary) if lattice.num_states else [[]] * len(sweep)

        found = self._decoded(recognise, scorer, workers)
        by_weights = {
            weights: self._form.hypotheses({key: each[point] for key, each in found.items()})
            for point, weights in enumerate(sweep)
        }
        errors = errors_of_each(self._references, by_weights)
        return errors[with_fewest_errors(errors)]

    def _decoded(self, recognise: Callable[[str, FrameScores], T], scorer: Scorer, workers: Workers) -> dict[str, T]:
        counts = UtteranceCounts()
        text = self.source.data.text
        counts.skipped = {key: "no transcript" for key in self.source.keys if key not in text}
        keys = [key for key in self.source.keys if key in text]
        found = dict(map_scored(recognise, scorer, self.source, keys, workers, counts, "Decoding dev"))
        counts.check(self.source.data.path)
        return found
