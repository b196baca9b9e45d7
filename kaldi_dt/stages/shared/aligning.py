"""Forced alignment to transcripts: what align and the ML training stages share."""

import zlib
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.scorer import FrameScores, Scorer, dense_scores, loglike_matrix
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.arrays import Array
from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.data_dir import DataDir, job_of_each
from kaldi_dt.io.dirs.exp_dir import compressed_entry, job_archives
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.fst import KaldifstBridge
from kaldi_dt.io.kaldi.text import parse_settings, split_settings, to_bytes
from kaldi_dt.io.kaldi.vectors import put_alignment
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.search.alignment import NO_ALIGNMENT, Aligner, TranscriptGraphs, equal_alignment
from kaldi_dt.search.layout import Graph
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.framework.utterance_counts import some_of
from kaldi_dt.stages.shared.training_data import load_corpus
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.ml import boost_pdfs


@dataclass(frozen=True)
class AlignerOptions(DataPassOptions):
    scale_opts: str = option(
        "--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1", "scales for alignment"
    )
    retry_beam: float = option(40.0, "beam for a second try at an utterance", least=0)
    boost_silence: float = option(1.0, "factor on the optional silence's likelihood in alignment", above=0)

    KALDI_ONLY: ClassVar[tuple[str, ...]] = ("careful",)


def _scale(text: str) -> float:
    if not 0 <= float(text) < 1e6:
        raise ValueError
    return float(text)


@dataclass(frozen=True)
class _Boosted:
    scorer: Scorer
    bonus: Array
    num_pdfs: int
    dim: int

    def score(self, feats: Array) -> FrameScores:
        return dense_scores(loglike_matrix(self.scorer.score(feats)) + self.bonus)


class Transcripts:
    """A data dir's text, and the means to align to it."""

    def __init__(self, data: DataDir, lang: LangDir, settings: AlignerOptions) -> None:
        self._data, self._lang, self._settings = data, lang, settings
        names = ("acoustic_scale", "transition_scale", "self_loop_scale")
        scales = parse_settings(split_settings([("--scale-opts", settings.scale_opts)]), dict.fromkeys(names, _scale))
        self._aligner = Aligner(*(scales.get(name, 1.0) for name in names))
        self._lexicon = lang.lexicon_fst("L.fst")
        self.words = {key: lang.word_ids(words) for key, words in data.text.items() if words}

    def why_none(self, key: str) -> str:
        return "an empty transcript" if key in self._data.text else "no transcript"

    def graphs(self, tree: ContextTree, transitions: TransitionModel) -> Callable[[Array], Graph | None]:
        path = self._lang.path / "L.fst"
        with error_context(path):
            compile_words = TranscriptGraphs(self._lexicon, tree, transitions, KaldifstBridge())

        def graph_of(words: Array) -> Graph | None:
            with error_context(path):
                return compile_words(words)

        return graph_of

    def boosted(self, transitions: TransitionModel, scorer: Scorer) -> Scorer:
        ids, factor = transitions.ids, self._settings.boost_silence
        silence = ids.pdf[np.isin(ids.phone, self._lang.phone_set.optional_silence)]
        if isinstance(scorer, DiagGmms):
            return boost_pdfs(scorer, silence, factor)
        bonus = np.float32(np.log(factor)) * np.isin(np.arange(scorer.num_pdfs), silence)
        return _Boosted(scorer, bonus, scorer.num_pdfs, scorer.dim)

    def aligner(self, transitions: TransitionModel, beam: float) -> Callable[[Graph | None, FrameScores], Array]:
        aligner, costs, retry = self._aligner, self._aligner.transition_costs(transitions), self._settings.retry_beam
        beams = (beam, retry) if retry > beam else (beam,)
        return lambda graph, scores: aligner(graph, costs, scores, beams) if graph else NO_ALIGNMENT

    def write(
        self, run: Run, entries: Iterable[tuple[str, bytes | str]], num_jobs: int, last: tuple[str, ...]
    ) -> list[str]:
        """Write each `archive_entry` to `ali.N.gz`, after removing the old ones and the files in `last`.

        The entries' utterances must have been counted as used. Returns lines for the summary.
        """
        jobs = self._data.split(num_jobs)
        job_of = job_of_each(jobs)
        with job_archives(run.dir, "ali.{}.gz", len(jobs), outdated=(*last, "trans.*")) as files:
            for key, entry in entries:
                if isinstance(entry, str):
                    run.counts.skipped[key], run.counts.used = entry, run.counts.used - 1
                else:
                    files[job_of[key]].write(entry)
            run.counts.check(self._data.path, "Check that the transcripts fit the audio, or widen --retry-beam")
        unknown = Counter(
            word for words in self._data.text.values() for word in words if not self._lang.words.get(word)
        )
        run.results["unknown_words"] = dict(unknown.most_common())
        named = some_of(list(run.results["unknown_words"]))
        return [
            f"{unknown.total()} words of the text are not in the lexicon and count as the OOV word: {named}."
        ] * bool(named)


def archive_entry(key: str, graph: Graph | None, alignment: Array) -> bytes | str:
    """Or else the reason why there is no alignment."""
    if len(alignment):
        return compressed_entry(key, encode(put_alignment, alignment, binary=True))
    if graph is None:
        return "a transcript that the lexicon cannot spell"
    return "too few frames for the transcript, or no alignment within the beam"


class AlignedCorpus:
    """A corpus that is aligned again and again."""

    def __init__(
        self,
        run: Run,
        source: FeatureSource,
        lang: LangDir,
        settings: AlignerOptions,
        old: tuple[Model | TransitionModel, Path] | None = None,
        gaussians: int = 0,
    ) -> None:
        """`old` is an earlier model and the directory of its alignments; `gaussians` is the size of the new one."""
        self.run, self._text = run, Transcripts(source.data, lang, settings)
        self._times = FrameTimes(source.data)
        model, ali = old or (None, None)
        self.corpus = load_corpus(run, source, model, ali, None, self._text.words, gaussians=gaussians)
        run.counts.skipped |= {
            key: self._text.why_none(key) for key in run.counts.skipped if key not in self._text.words
        }

    def compile_graphs(self, tree: ContextTree, transitions: TransitionModel) -> None:
        graph_of = self._text.graphs(tree, transitions)

        def compile_one(utterance: Utterance) -> Utterance:
            assert utterance.words is not None
            return utterance._replace(prepared=graph_of(utterance.words))

        self.corpus.rewrite(compile_one, "Graphs of the transcripts")

    def align_equally(self) -> None:
        def spread(utterance: Utterance) -> Utterance:
            graph, seed = utterance.prepared, zlib.crc32(to_bytes(utterance.key))
            return utterance._replace(
                alignment=equal_alignment(graph, len(utterance.feats), seed) if graph else NO_ALIGNMENT
            )

        self.corpus.rewrite(spread, "Equal alignment")

    def align(self, model: Model, beam: float) -> None:
        self.align_with(model.transitions, model.gmms, beam)

    def align_with(self, transitions: TransitionModel, scorer: Scorer, beam: float) -> None:
        align, boosted = self._text.aligner(transitions, beam), self._text.boosted(transitions, scorer)
        times = self._times

        def align_one(u: Utterance) -> Utterance:
            scores = boosted.score(u.feats).with_frame_weights(times.shares(u.key, len(u.feats)))
            return u._replace(alignment=align(u.prepared, scores))

        self.corpus.rewrite(align_one, "Aligning")

    def write(self, num_jobs: int, last: tuple[str, ...]) -> list[str]:
        batches = self.corpus.map(
            lambda batch: [(u.key, archive_entry(u.key, u.prepared, u.alignment)) for u in batch], "Writing alignments"
        )
        return self._text.write(self.run, (pair for batch in batches for pair in batch), num_jobs, last)
