"""Decoding a data dir into a directory of lattices."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import Skip, map_features
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.data_dir import DataDir, job_of_each, required_file
from kaldi_dt.io.dirs.exp_dir import compressed_entry, job_archives
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.scoring_dir import CONFIDENCES, clear_scores, write_confidences
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.lattices import encode_lattice
from kaldi_dt.io.kaldi.text import write_transcripts
from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.jobs.memory import size_in_bytes
from kaldi_dt.lattice.confidence import confidence
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.search.layout import Graph, check_graph, search_graph
from kaldi_dt.trees.polynomial.model import Schmm

NO_PATH = "no complete path within the beam"
_BYTES_PER_STATE = 12  # What each thread's decoder takes for a state of the graph.


class Vocabulary:
    """The `words.txt` of a graph or lang dir. Calling it turns an array of word ids into words."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "words.txt"
        self._words = {number: word for word, number in LangDir(folder).words.items()}

    @property
    def words(self) -> Collection[str]:
        """All its words."""
        return self._words.values()

    def __call__(self, ids: Array) -> list[str]:
        try:
            return [self._words[number] for number in ids.tolist()]
        except KeyError as error:
            remedy = "Use the graph or lang dir that the lattices were made with"
            raise InputError(f"it has no word with the id {error}", remedy, self._path) from None


def load_graph(folder: Path, transitions: TransitionModel, model_dir: Path) -> Graph:
    """The `HCLG.fst` of a graph dir, laid out for the decoder and checked against the model in `model_dir`."""
    path = required_file(folder, "HCLG.fst", "Give a graph dir, made by mkgraph")
    check_same_phones(folder / "phones.txt", model_dir)
    if (folder / "num_pdfs").exists() and LangDir(folder).integers("num_pdfs") != [transitions.num_pdfs]:
        cause = f"the graph is not for the model in {model_dir}, which has {transitions.num_pdfs} pdfs"
        raise InputError(cause, "Make a graph for it with mkgraph", folder / "num_pdfs")
    with error_context(path):
        fst = read_fst(path)
        check_graph(fst, transitions)
        return search_graph(fst, transitions)


class RecognisedUtterance(NamedTuple):
    """An utterance's lattice, ready to be written, and what the stage reports of it."""

    entry: bytes  # The compressed archive entry.
    words: Array  # The word ids of the best path.
    arc_frames: int  # The frames of all arcs together. Divided by `frames`, this is the lattice's depth.
    frames: int
    confidence: float
    reached_final: bool = True
    node_share: float = 0.0  # Of a tree of classifiers: the share of its nodes that the mean frame evaluated.


def pack_lattice(key: str, lattice: Lattice, acwt: float) -> RecognisedUtterance:
    """Compress a lattice and find its best path at `acwt`. Workers do this, to leave the writing thread little."""
    best = best_path(lattice, acwt)
    return RecognisedUtterance(
        entry=compressed_entry(key, encode_lattice(lattice, binary=True)),
        words=best.words,
        arc_frames=len(lattice.transition_ids),
        frames=len(best.transition_ids),
        confidence=confidence(lattice, lattice.costs(acwt)),
    )


def decode_data(
    work: Workspace, scorer: Scorer, source: FeatureSource, graph: Graph, beams: Beams, allow_partial: bool = True
) -> Iterator[tuple[str, RecognisedUtterance]]:
    """Decode every utterance, job by job.

    One that does not reach the end of the graph is skipped, unless `allow_partial`.
    """
    decoder = Decoder(beams)
    times = FrameTimes(source.data)

    def recognise(key: str, feats: Array) -> RecognisedUtterance:
        if isinstance(scorer, Schmm):
            scores, node_share = scorer.score_counting_nodes(feats)
        else:
            scores = scorer.score(feats)
            node_share = 0.0
        scores = scores.with_frame_weights(times.shares(key, len(feats)))
        lattice, reached_final = decoder.word_lattice(graph, scores)
        if not lattice.num_states or not (reached_final or allow_partial):
            raise Skip(NO_PATH)
        return pack_lattice(key, lattice, beams.acwt)._replace(reached_final=reached_final, node_share=node_share)

    fit_search(work, graph, scorer)
    keys = list(job_of_each(source.data.split(work.workers.num_jobs)))
    return map_features(recognise, source, keys, work.workers, work.counts, "Decoding", checkpoint="decode")


def fit_search(work: Workspace, graph: Graph, models: object) -> DataCache:
    """Share `--max-memory` out for searching `graph` with `models`, and return the cache that is left."""
    return work.fit_memory(size_in_bytes((graph, models)), _BYTES_PER_STATE * len(graph.states))


class WrittenLattices(NamedTuple):
    """The word ids of each best path, and entries for `results.json`."""

    best_words: dict[str, Array]
    metrics: Results


def write_utterances(
    work: Workspace, folder: Path, data: DataDir, utterances: Iterable[tuple[str, RecognisedUtterance]]
) -> WrittenLattices:
    """`write_lattice_dir`, with the jobs of Kaldi's split of `data`."""
    jobs = data.split(work.workers.num_jobs)
    return write_lattice_dir(folder, len(jobs), job_of_each(jobs), utterances, work.counts, data.path)


def write_lattice_dir(
    folder: Path,
    num_jobs: int,
    job_of: dict[str, int],
    utterances: Iterable[tuple[str, RecognisedUtterance]],
    counts: UtteranceCounts,
    data: Path,
) -> WrittenLattices:
    """Write the lattices and their confidences to `folder`.

    `job_of` has each utterance's job, counted from 0. `data` is the data dir to name if `counts` has too many skipped.
    """
    best_words = {}
    confidences = {}
    partial = []
    frames = 0
    arc_frames = 0
    node_frames = 0.0
    with job_archives(folder, "lat.{}.gz", num_jobs, outdated=("hyp.txt", CONFIDENCES, "results.json")) as files:
        for key, utterance in utterances:
            files[job_of[key]].write(utterance.entry)
            best_words[key] = utterance.words
            confidences[key] = utterance.confidence
            if not utterance.reached_final:
                partial.append(key)
            frames += utterance.frames
            arc_frames += utterance.arc_frames
            node_frames += utterance.node_share * utterance.frames
        counts.check(data, "Widen --beam, or check that the data fits the model")
        clear_scores(folder)
    write_confidences(folder, confidences)
    metrics = {"frames": frames, "lattice_depth": arc_frames / max(frames, 1), "partial": partial}
    if node_frames:
        metrics["share_of_nodes_evaluated"] = node_frames / frames
    return WrittenLattices(best_words, metrics)


def write_hypotheses(folder: Path, keys: Iterable[str], best_words: dict[str, Array], vocabulary: Vocabulary) -> None:
    """Write `hyp.txt` in the order of `keys`, leaving out those without a best path."""
    write_transcripts(folder / "hyp.txt", {key: vocabulary(best_words[key]) for key in keys if key in best_words})
