"""Held-out data on which training chooses among its models."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import map_scored
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.evaluation.error_rates import Errors, Folding
from kaldi_dt.evaluation.sweep import best_hypotheses, errors_of_each, sweep_around, with_fewest_errors
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.recognition.adapted_decoding import AdaptingDecoder, FmllrDecoding, announced_models
from kaldi_dt.recognition.auto_adaptation import log_transforms
from kaldi_dt.recognition.decoding import Vocabulary, load_graph
from kaldi_dt.recognition.feature_views import AdaptedFeatures
from kaldi_dt.recognition.fmllr import SpeakerTransforms
from kaldi_dt.recognition.folding import ScoredForm, warn_of_unmatched
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.system.adaptation_files import AdaptationModels

T = TypeVar("T")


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

    def adapt(self, work: Workspace, files: AdaptationModels, model_dir: Path) -> None:
        """Estimate the speakers' transforms as decode does, and use them from now on. A second call does nothing."""
        if isinstance(self.source, AdaptedFeatures):
            return

        def estimate() -> SpeakerTransforms:
            models = announced_models(files, model_dir, self.source.data.path)
            silence = LangDir(self._graph_dir).silence
            settings = FmllrDecoding(Beams(self._decoder.beams.acwt))
            on_disk = DataCache(0, work.checkpoints.scratch)  # The training data has the memory.
            decoder = AdaptingDecoder(self.source, models, silence, settings, work.workers, on_disk, resumable=False)
            return decoder.estimate(self._graph)[0]

        transforms = work.checkpointed("dev-transforms", estimate)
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
