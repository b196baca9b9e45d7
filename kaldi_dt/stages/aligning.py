"""A corpus with its transcripts' graphs: what align and the ML training stages share."""

import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.scorer import FrameScores, Scorer, dense_scores, loglike_matrix
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.arrays import Array
from kaldi_dt.errors import blame
from kaldi_dt.io.data_dir import job_of_each
from kaldi_dt.io.exp_dir import compressed_entry, job_archives
from kaldi_dt.io.feature_source import FeatureSource
from kaldi_dt.io.fst import KaldifstBridge, read_fst
from kaldi_dt.io.lang_dir import LangDir
from kaldi_dt.io.text import parse_settings, split_settings, to_bytes
from kaldi_dt.io.vectors import put_alignment
from kaldi_dt.io.writer import encode
from kaldi_dt.search.alignment import NO_ALIGNMENT, Aligner, TranscriptGraphs, equal_alignment
from kaldi_dt.stages.options import option
from kaldi_dt.stages.run import Run, some_of
from kaldi_dt.stages.training_data import CorpusOptions, load_corpus
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.ml import boost_pdfs


@dataclass(frozen=True)
class AlignOptions(CorpusOptions):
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


class AlignedCorpus:
    def __init__(
        self,
        run: Run,
        source: FeatureSource,
        lang: LangDir,
        settings: AlignOptions,
        old: tuple[Model, Path] | None = None,
    ) -> None:
        """`old` is an earlier model and the directory of its alignments."""
        self._run, self._source, self._lang, self._settings = run, source, lang, settings
        names = ("acoustic_scale", "transition_scale", "self_loop_scale")
        scales = parse_settings(split_settings([("--scale-opts", settings.scale_opts)]), dict.fromkeys(names, _scale))
        self._aligner = Aligner(*(scales.get(name, 1.0) for name in names))
        self._lexicon = read_fst(lang.file("L.fst"))
        text = source.data.text
        transcripts = {key: lang.word_ids(words) for key, words in text.items() if words}
        model, ali = old or (None, None)
        self.corpus = load_corpus(run, source, model, ali, None, transcripts, settings.max_memory)
        run.tally.skipped |= {key: "an empty transcript" for key in run.tally.skipped if text.get(key) == []}
        self._unknown = Counter(word for words in text.values() for word in words if not lang.words.get(word))

    def compile_graphs(self, tree: ContextTree, transitions: TransitionModel) -> None:
        graphs = TranscriptGraphs(self._lexicon, tree, transitions, KaldifstBridge())

        def compile_one(utterance: Utterance) -> Utterance:
            assert utterance.words is not None
            return utterance._replace(prepared=graphs(utterance.words))

        with blame(self._lang.path / "L.fst"):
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
        ids, costs, settings = transitions.ids, self._aligner.transition_costs(transitions), self._settings
        silence = ids.pdf[np.isin(ids.phone, self._lang.phone_set.optional_silence)]
        score = _boosted(scorer, silence, settings.boost_silence)
        beams = (beam, settings.retry_beam) if settings.retry_beam > beam else (beam,)

        def align_one(utterance: Utterance) -> Utterance:
            graph = utterance.prepared
            return utterance._replace(
                alignment=self._aligner(graph, costs, score(utterance.feats), beams) if graph else NO_ALIGNMENT
            )

        self.corpus.rewrite(align_one, "Aligning")

    def write(self, num_jobs: int, last: tuple[str, ...]) -> list[str]:
        """Write `ali.N.gz`, after removing the old ones and the files in `last`. Returns lines for the summary."""
        run, jobs = self._run, self._source.data.split(num_jobs)
        job_of = job_of_each(jobs)

        def encode_batch(batch: list[Utterance]) -> list[tuple[str, bytes | str]]:
            return [(u.key, _entry(u) if len(u.alignment) else _why_not_aligned(u)) for u in batch]

        with job_archives(run.dir, "ali.{}.gz", len(jobs), outdated=(*last, "trans.*")) as files:
            for key, entry in (pair for batch in self.corpus.map(encode_batch, "Writing alignments") for pair in batch):
                if isinstance(entry, str):
                    run.tally.skipped[key], run.tally.used = entry, run.tally.used - 1
                else:
                    files[job_of[key]].write(entry)
            run.tally.check(self._source.data.path, "Check that the transcripts fit the audio, or widen --retry-beam")
        run.results["unknown_words"] = dict(self._unknown.most_common())
        named = some_of(list(run.results["unknown_words"]))
        return [
            f"{self._unknown.total()} words of the text are not in the lexicon and count as the OOV word: {named}."
        ] * bool(named)


def _boosted(scorer: Scorer, pdfs: Array, factor: float) -> Callable[[Array], FrameScores]:
    if isinstance(scorer, DiagGmms):
        return boost_pdfs(scorer, pdfs, factor).score
    bonus = np.float32(np.log(factor)) * np.isin(np.arange(scorer.num_pdfs), pdfs)
    return lambda feats: dense_scores(loglike_matrix(scorer.score(feats)) + bonus)


def _entry(utterance: Utterance) -> bytes:
    return compressed_entry(utterance.key, encode(put_alignment, utterance.alignment, binary=True))


def _why_not_aligned(utterance: Utterance) -> str:
    if utterance.prepared is None:
        return "a transcript that the lexicon cannot spell"
    return "too few frames for the transcript, or no alignment within the beam"
