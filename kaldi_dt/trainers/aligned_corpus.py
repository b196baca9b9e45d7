"""The corpus of the maximum-likelihood stages, which is aligned again as the model improves."""

from pathlib import Path

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.corpus.loading import load_corpus
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.numeric.seeds import seed_of
from kaldi_dt.recognition.alignment_archives import archive_entry, write_alignments
from kaldi_dt.recognition.graph_archives import graph_entry, stored_graphs, write_graphs
from kaldi_dt.recognition.transcripts import AlignSettings, Transcripts
from kaldi_dt.search.alignment import NO_ALIGNMENT, equal_alignment
from kaldi_dt.search.layout import Graph
from kaldi_dt.training.criterion import Corpus, Utterance

# `prepared` is the graph of the transcript, or None if the lexicon cannot spell it.
GraphUtterance = Utterance[Graph | None]


class AlignedCorpus:
    """Features, transcripts and current alignments, in `corpus`. Call `compile_graphs` before aligning.

    The first alignments are those of `earlier`. Without it they are empty.
    `gaussians` is the size of the model to be trained, for which memory is set aside.
    `for_training` refuses transcripts without speech.
    """

    def __init__(
        self,
        work: Workspace,
        source: FeatureSource,
        lang: LangDir,
        settings: AlignSettings,
        earlier: AliDir | None = None,
        gaussians: int = 0,
        for_training: bool = True,
    ) -> None:
        self.work = work
        self.data = source.data
        self.transcripts = Transcripts(source.data, lang, settings)
        if for_training:
            self.transcripts.check_speech(source.keys)
        self._times = FrameTimes(source.data)
        transitions = earlier.transitions if earlier else None
        words = self.transcripts.words
        self.corpus: Corpus[Graph | None] = load_corpus(work, source, transitions, earlier, None, words, gaussians)
        for key in work.counts.skipped:
            if key not in words:
                work.counts.skipped[key] = self.transcripts.why_missing(key)
        self.keys = [key for key in source.keys if key not in work.counts.skipped]

    def compile_graphs(self, tree: ContextTree, transitions: TransitionModel, stored_in: Path | None = None) -> None:
        """Give each utterance the graph of its transcript under this tree, or else the one in the dir `stored_in`."""
        compile_graph = self.transcripts.graph_compiler(tree, transitions)
        stored = stored_graphs(self.work, stored_in, transitions, self.keys) if stored_in else {}

        def with_graph(utterance: GraphUtterance) -> GraphUtterance:
            if utterance.key in stored:
                return utterance.with_prepared(stored[utterance.key].get())
            assert utterance.words is not None
            return utterance.with_prepared(compile_graph(utterance.words))

        self.corpus.rewrite(with_graph, "Graphs of the transcripts")

    def align_equally(self) -> None:
        """Spread each utterance's frames evenly over a random path through its graph, for a flat start."""

        def align_one(utterance: GraphUtterance) -> GraphUtterance:
            graph = utterance.prepared
            if graph is None:
                return utterance._replace(alignment=NO_ALIGNMENT)
            return utterance._replace(alignment=equal_alignment(graph, len(utterance.feats), seed_of(utterance.key)))

        self.corpus.rewrite(align_one, "Equal alignment")

    def align(self, model: Model, beam: float) -> None:
        """Replace each alignment by the best path under `model`, or by an empty one if the search fails."""
        best_path = self.transcripts.aligner(model.transitions, beam)
        scorer = self.transcripts.with_boosted_silence(model.transitions, model.gmms)
        times = self._times  # A job is sent whatever align_one refers to, so it must not refer to self.

        def align_one(utterance: GraphUtterance) -> GraphUtterance:
            shares = times.shares(utterance.key, len(utterance.feats))
            scores = scorer.score(utterance.feats).with_frame_weights(shares)
            return utterance._replace(alignment=best_path(utterance.prepared, scores))

        self.corpus.rewrite(align_one, "Aligning")

    def write(self, folder: Path, num_jobs: int) -> None:
        """Write the current alignments as `write_alignments` does."""

        def encode_batch(batch: list[GraphUtterance]) -> list[tuple[str, bytes | str]]:
            return [(each.key, archive_entry(each.key, each.prepared, each.alignment)) for each in batch]

        batches = self.corpus.map(encode_batch, "Writing alignments")
        entries = (entry for batch in batches for entry in batch)
        write_alignments(folder, self.data, entries, num_jobs, self.work.counts)

    def write_graphs(self, folder: Path, num_jobs: int) -> None:
        """Write `fsts.N.gz`. Call it after `write`, which removes the old ones."""

        def encode_batch(batch: list[GraphUtterance]) -> list[tuple[str, bytes]]:
            return [(each.key, graph_entry(each.key, each.prepared)) for each in batch if each.prepared is not None]

        batches = self.corpus.map(encode_batch, "Writing graphs")
        write_graphs(folder, self.data, (entry for batch in batches for entry in batch), num_jobs)
