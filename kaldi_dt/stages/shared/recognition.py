"""Decoding a data dir into a directory of lattices: what decode, make-denlats and rescoring share."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.data_dir import DataDir, job_of_each, required_file
from kaldi_dt.io.dirs.exp_dir import compressed_entry, job_archives
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.dirs.scoring_dir import CONFIDENCES, clear_scores, write_confidences
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.lattices import encode_lattice
from kaldi_dt.io.kaldi.text import write_transcripts
from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.jobs.memory import size_in_bytes
from kaldi_dt.lattice.confidence import confidence
from kaldi_dt.lattice.determinization import determinize
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.search.layout import Graph, check_graph, search_graph
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.shared.passes import Skip, map_features
from kaldi_dt.trees.polynomial.model import Schmm

NO_PATH = "no complete path within the beam"
_BYTES_PER_STATE = 12  # What each thread's decoder takes for a state of the graph.


@dataclass(frozen=True)
class BeamOptions(DataPassOptions):
    """For the stages that decode into lattices."""

    nj: int = option(4, "number of jobs and of lattice archives, split by speaker as Kaldi splits the data", least=1)
    beam: float = option(Beams.beam, "beam of the search: states this far behind the best are dropped", above=0)
    acwt: float = option(0.083333, "acoustic scale, for pruning and for the best path", above=0)
    lattice_beam: float = option(
        Beams.lattice_beam, "beam of the lattice: paths this far behind the best are dropped", least=0
    )
    max_active: int = option(Beams.max_active, "most states kept on a frame", least=2)
    min_active: int = option(Beams.min_active, "fewest states kept on a frame, whatever the beam", least=0)

    @property
    def beams(self) -> Beams:
        """The options that the decoder takes."""
        return Beams(self.acwt, self.beam, self.lattice_beam, self.max_active, self.min_active)

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if self.min_active > self.max_active:
            reasons["min_active"] = "it is above --max-active, which takes its place"
        return reasons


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


def decode_to_dir(
    run: Run,
    scorer: Scorer,
    source: FeatureSource,
    graph: Graph,
    settings: BeamOptions,
    allow_partial: bool,
) -> dict[str, Array]:
    """Decode every utterance into the lattice archives of `run.dir`, and return the word ids of the best paths.

    An utterance that does not reach the end of the graph is skipped, unless `allow_partial`.
    """
    beams = settings.beams
    decoder = Decoder(beams)
    times = FrameTimes(source.data)

    def recognise(key: str, feats: Array) -> RecognisedUtterance:
        if isinstance(scorer, Schmm):
            scores, node_share = scorer.score_counting_nodes(feats)
        else:
            scores = scorer.score(feats)
            node_share = 0.0
        scores = scores.with_frame_weights(times.shares(key, len(feats)))
        raw, reached_final = decoder.decode(graph, scores)
        if not raw.num_states or not (reached_final or allow_partial):
            raise Skip(NO_PATH)
        lattice = determinize(raw, beams.lattice_beam, beams.acwt)
        return pack_lattice(key, lattice, beams.acwt)._replace(reached_final=reached_final, node_share=node_share)

    fit_search(run, graph, scorer)
    keys = list(job_of_each(source.data.split(settings.nj)))
    found = map_features(recognise, source, keys, run.workers, run.counts, "Decoding", checkpoint="decode")
    return write_utterances(run, source.data, settings.nj, found)


def fit_search(run: Run, graph: Graph, models: object) -> DataCache:
    """Share `--max-memory` out for searching `graph` with `models`, and return the cache that is left."""
    return run.fit_memory(size_in_bytes((graph, models)), _BYTES_PER_STATE * len(graph.states))


def write_utterances(
    run: Run, data: DataDir, num_jobs: int, utterances: Iterable[tuple[str, RecognisedUtterance]]
) -> dict[str, Array]:
    """`write_lattice_dir`, with the jobs of Kaldi's split of `data`."""
    jobs = data.split(num_jobs)
    return write_lattice_dir(run, len(jobs), job_of_each(jobs), utterances, data.path)


def write_lattice_dir(
    run: Run, num_jobs: int, job_of: dict[str, int], utterances: Iterable[tuple[str, RecognisedUtterance]], data: Path
) -> dict[str, Array]:
    """Write the lattices and their confidences to `run.dir`, and return the word ids of the best paths.

    `job_of` has each utterance's job, counted from 0. `data` is the data dir to name if too many were skipped.
    """
    best_words = {}
    confidences = {}
    partial = []
    frames = 0
    arc_frames = 0
    node_frames = 0.0
    with job_archives(run.dir, "lat.{}.gz", num_jobs, outdated=("hyp.txt", CONFIDENCES, "results.json")) as files:
        for key, utterance in utterances:
            files[job_of[key]].write(utterance.entry)
            best_words[key] = utterance.words
            confidences[key] = utterance.confidence
            if not utterance.reached_final:
                partial.append(key)
            frames += utterance.frames
            arc_frames += utterance.arc_frames
            node_frames += utterance.node_share * utterance.frames
        run.counts.check(data, "Widen --beam, or check that the data fits the model")
        clear_scores(run.dir)
    write_confidences(run.dir, confidences)
    run.results |= {"frames": frames, "lattice_depth": arc_frames / max(frames, 1), "partial": partial}
    if node_frames:
        run.results["share_of_nodes_evaluated"] = node_frames / frames
    return best_words


def write_hypotheses(folder: Path, keys: Iterable[str], best_words: dict[str, Array], vocabulary: Vocabulary) -> None:
    """Write `hyp.txt` in the order of `keys`, leaving out those without a best path."""
    write_transcripts(folder / "hyp.txt", {key: vocabulary(best_words[key]) for key in keys if key in best_words})
