"""The error rate of each iteration's model on held-out data."""

from pathlib import Path

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.evaluation.error_rates import Errors, Folding
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.stages.framework.utterance_counts import UtteranceCounts
from kaldi_dt.stages.shared.recognition import Vocabulary, load_graph
from kaldi_dt.stages.shared.systems import map_scored


class DevSet:
    """Decodes as the decode stage does for `hyp.txt`, without keeping lattices."""

    def __init__(
        self,
        source: FeatureSource,
        graph: Path,
        transitions: TransitionModel,
        model_dir: Path,
        acwt: float,
        folding: Folding,
    ) -> None:
        self._source, self._folding, self._vocabulary = source, folding, Vocabulary(graph)
        self._graph = load_graph(graph, transitions, model_dir)
        self._decoder = Decoder(Beams(acwt, lattice_beam=0.0))
        self._references = {key: folding(words) for key, words in source.data.text.items()}

    def errors(self, scorer: Scorer, workers: Workers) -> Errors:
        def recognise(key: str, scores: FrameScores) -> list[str]:
            lattice = self._decoder.decode(self._graph, scores).lattice
            words = self._vocabulary(best_path(lattice, self._decoder.beams.acwt).words) if lattice.num_states else []
            return self._folding(words)

        utterance_counts = UtteranceCounts()
        utterance_counts.skipped = {key: "no transcript" for key in self._source.keys if key not in self._references}
        keys = [key for key in self._source.keys if key in self._references]
        hypotheses = dict(map_scored(recognise, scorer, self._source, keys, workers, utterance_counts, "Decoding dev"))
        utterance_counts.check(self._source.data.path)
        return Errors.between(self._references, hypotheses)
