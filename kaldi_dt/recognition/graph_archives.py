"""Training graphs in `fsts.N.gz`, which Kaldi's training scripts leave for `--use-graphs true`."""

from collections.abc import Collection, Iterable
from pathlib import Path

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.data_dir import DataDir, job_of_each
from kaldi_dt.io.dirs.exp_dir import compressed_entry, job_archives, job_files
from kaldi_dt.io.kaldi.fst import encode_fst, parse_fst
from kaldi_dt.io.kaldi.tables import read_table
from kaldi_dt.jobs.cache import Cached, DataCache
from kaldi_dt.messages import log, some_of
from kaldi_dt.search.alignment import graph_as_fst
from kaldi_dt.search.layout import Graph, check_graph, search_graph

_PATTERN = "fsts.{}.gz"
GRAPH_FILES = _PATTERN.format("*")
_GRAPHS_CHECKED = 20  # So many graphs of an archive are enough to show that it is of another model.


def graph_entry(key: str, graph: Graph) -> bytes:
    """The compressed archive entry of a graph. Compression is slow, so workers call this."""
    return compressed_entry(key, encode_fst(graph_as_fst(graph), const=False))


def write_graphs(folder: Path, data: DataDir, entries: Iterable[tuple[str, bytes]], num_jobs: int) -> None:
    """Write each key's `graph_entry` to its job's `fsts.N.gz`."""
    jobs = data.split(num_jobs)
    job_of = job_of_each(jobs)
    with job_archives(folder, _PATTERN, len(jobs), outdated=()) as files:
        for key, entry in entries:
            files[job_of[key]].write(entry)


def stored_graphs(
    work: Workspace, folder: Path, transitions: TransitionModel, keys: Collection[str]
) -> dict[str, Cached[Graph]]:
    """The graphs that `folder` has for `keys`. A warning names the other keys, whose graphs must be compiled."""
    on_disk = DataCache(0, work.checkpoints.scratch)
    wanted = set(keys)

    def read_file(path: Path) -> dict[str, Cached[Graph]]:
        graphs: dict[str, Cached[Graph]] = {}
        with on_disk.packing() as put:
            for key, fst in read_table(path, parse_fst, "training graphs"):
                if key in wanted and len(fst.src):
                    with error_context(path, key):
                        if len(graphs) < _GRAPHS_CHECKED:
                            check_graph(fst, transitions)
                        graphs[key] = put(search_graph(fst, transitions))
        return graphs

    graphs: dict[str, Cached[Graph]] = {}
    if (folder / _PATTERN.format(1)).exists():
        files = job_files(folder, _PATTERN, "Leave --use-graphs out")
        for part in work.workers.distribute(read_file, files, "Reading graphs"):
            graphs |= part
    if missing := [key for key in keys if key not in graphs]:
        log.warning("--use-graphs: %s has no graphs for %s, so those are compiled.", folder, some_of(missing))
    return graphs
