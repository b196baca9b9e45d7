"""Decoding a data dir into a directory of lattices: what decode, make-denlats and rescoring share."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.data_dir import job_of_each, required_file
from kaldi_dt.io.dirs.exp_dir import compressed_entry, job_archives
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.dirs.scoring_dir import CONFIDENCES, clear_scores, write_confidences
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.lattices import encode_lattice
from kaldi_dt.jobs.memory import size_in_bytes
from kaldi_dt.lattice.confidence import confidence
from kaldi_dt.lattice.determinization import determinize
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import best_path
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.search.layout import Graph, check_graph, search_graph
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.shared.systems import Skip, map_features
from kaldi_dt.trees.polynomial.model import Schmm

_BYTES_A_STATE = 12  # In each thread's decoder.


@dataclass(frozen=True)
class SearchOptions(DataPassOptions):
    nj: int = option(4, "jobs, and lattice archives to write, split by speaker as Kaldi splits the data", least=1)
    beam: float = option(Beams.beam, "search beam", above=0)
    acwt: float = option(0.083333, "acoustic scale, for pruning and for the best path", above=0)
    lattice_beam: float = option(Beams.lattice_beam, "how far from the best path the lattice reaches", least=0)
    max_active: int = option(Beams.max_active, "most states kept on a frame", least=2)
    min_active: int = option(Beams.min_active, "fewest states kept on a frame, whatever the beam", least=0)
    transform_dir: str = option("", "directory with this data's fMLLR transforms, trans.N")


class Vocabulary:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "words.txt"
        self._words = {number: word for word, number in LangDir(folder).words.items()}

    def __call__(self, ids: Array) -> list[str]:
        try:
            return [self._words[number] for number in ids.tolist()]
        except KeyError as error:
            remedy = "Use the graph or lang dir that the lattices were made with"
            raise InputError(f"it has no word with the id {error}", remedy, self._path) from None


def load_graph(folder: Path, transitions: TransitionModel, model_dir: Path) -> Graph:
    path = required_file(folder, "HCLG.fst", "Give a graph dir, made by mkgraph")
    check_same_phones(folder / "phones.txt", model_dir)
    if (folder / "num_pdfs").exists() and LangDir(folder).integers("num_pdfs") != [transitions.num_pdfs]:
        cause = f"the graph is not for the model in {model_dir}, which has {transitions.num_pdfs} pdfs"
        raise InputError(cause, "Make a graph for it with mkgraph", folder / "num_pdfs")
    with error_context(path):
        check_graph(fst := read_fst(path), transitions)
        return search_graph(fst, transitions)


class Recognised(NamedTuple):
    entry: bytes
    words: Array
    elements: int
    frames: int
    confidence: float
    reached_final: bool = True
    node_share: float = 0.0


def packed(key: str, lattice: Lattice, acwt: float) -> Recognised:
    entry = compressed_entry(key, encode_lattice(lattice, binary=True))
    best = best_path(lattice, acwt)
    sizes = len(lattice.transition_ids), len(best.transition_ids)
    return Recognised(entry, best.words, *sizes, confidence(lattice, lattice.costs(acwt)))


def decode_to_dir(
    run: Run,
    scorer: Scorer,
    source: FeatureSource,
    graph: Graph,
    settings: SearchOptions,
    allow_partial: bool,
) -> dict[str, Array]:
    beams = Beams(settings.acwt, settings.beam, settings.lattice_beam, settings.max_active, settings.min_active)
    decoder = Decoder(beams)
    times = FrameTimes(source.data)

    def recognise(key: str, feats: Array) -> Recognised:
        if isinstance(scorer, Schmm):
            scores, node_share = scorer.score_counting_nodes(feats)
        else:
            scores = scorer.score(feats)
            node_share = 0.0
        scores = scores.with_frame_weights(times.shares(key, len(feats)))
        raw, reached_final = decoder.decode(graph, scores)
        if not raw.num_states or not (reached_final or allow_partial):
            raise Skip("no complete path within the beam")
        lattice = determinize(raw, beams.lattice_beam, beams.acwt)
        return packed(key, lattice, beams.acwt)._replace(reached_final=reached_final, node_share=node_share)

    run.fit_memory(size_in_bytes((graph, scorer)), _BYTES_A_STATE * len(graph.states))
    jobs = source.data.split(settings.nj)
    job_of = job_of_each(jobs)
    found = map_features(recognise, source, list(job_of), run.workers, run.counts, "Decoding", resumable=True)
    return write_lattice_dir(run, len(jobs), ((job_of[key], key, result) for key, result in found), source.data.path)


def write_lattice_dir(
    run: Run, num_jobs: int, results: Iterator[tuple[int, str, Recognised]], data: Path
) -> dict[str, Array]:
    """Write each (job from 0, key, result) to that job's `lat.N.gz`, and return the best paths' words."""
    best, partial, elements, frames = {}, [], 0, 0
    confidences, nodes = {}, 0.0
    with job_archives(run.dir, "lat.{}.gz", num_jobs, outdated=("hyp.txt", CONFIDENCES, "results.json")) as files:
        for job, key, result in results:
            files[job].write(result.entry)
            best[key], elements, frames = result.words, elements + result.elements, frames + result.frames
            partial += [key] * (not result.reached_final)
            confidences[key], nodes = result.confidence, nodes + result.node_share * result.frames
        run.counts.check(data, "Widen --beam, or check that the data fits the model")
        clear_scores(run.dir)
    write_confidences(run.dir, confidences)
    run.results |= {"frames": frames, "lattice_depth": elements / max(frames, 1), "partial": partial}
    if nodes:
        run.results["share_of_nodes_evaluated"] = nodes / frames
    return best
