"""compute-loglikes: every frame's log-likelihood under every pdf."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.scorer import FrameScores, loglike_matrix
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import map_scored
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.feature_record import check_features
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.archives import write_features
from kaldi_dt.io.kaldi.streams import PathLike, read_bytes
from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.adapted_decoding import AdaptingDecoder, FmllrDecoding
from kaldi_dt.recognition.adapter import FmllrModels
from kaldi_dt.recognition.auto_adaptation import features_for
from kaldi_dt.recognition.decoding import load_graph
from kaldi_dt.recognition.fmllr import SpeakerTransforms
from kaldi_dt.search.decoder import Beams
from kaldi_dt.stages.framework.declarations import DATA, MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.executors import working_without_dir
from kaldi_dt.stages.framework.options import DataPassOptions, input_option
from kaldi_dt.stages.options.beams import BeamOptions
from kaldi_dt.system.system import System, load_system


@dataclass(frozen=True)
class ComputeLoglikesOptions(DataPassOptions):
    transform_dir: str = input_option("", "directory with this data's fMLLR transforms; else the model's, or new ones")
    graph: str = input_option("", "graph dir for estimating the transforms, in place of one that the system has")


@stage(ComputeLoglikesOptions, reads={"model_dir": MODEL, "data": DATA}, writes_to_stdout=True)
def compute_loglikes(model_dir: PathLike, data: PathLike, wspecifier: PathLike, **options: Any) -> Results:
    """Write each frame's log-likelihood under each pdf, in the form that Kaldi's latgen-faster-mapped reads.

    Parameters
    ----------
    model_dir : path
        Model directory of a GMM, a network, a semi-continuous HMM or a tree of polynomial classifiers.
    data : path
        Data dir with features.
    wspecifier : str
        Where to write a (frames, pdfs) matrix for each utterance, such as `ark:-` or `ark,scp:a.ark,a.scp`.

    Returns
    -------
    dict
        The numbers of utterances `used` and `skipped`, and the reasons in `skipped_utterances`.
    """
    settings = ComputeLoglikesOptions.build(options)
    system = load_system(Path(model_dir))
    if settings.graph and (settings.transform_dir or not system.needs_transforms):
        log.warning("--graph has no effect, because no transforms are estimated.")
    check_features(data, model_dir)
    counts = UtteranceCounts(settings.min_success)

    def matrix_of(key: str, scores: FrameScores) -> Array:
        return loglike_matrix(scores)

    def matrices() -> Iterator[tuple[str, Array]]:
        yield from map_scored(matrix_of, system.scorer, source, source.keys, workers, counts, "Scoring")
        counts.check(data)  # Failing here, inside the writing, leaves no archive behind.

    with working_without_dir(settings) as workers:
        estimate = partial(_estimate_by_decoding, system, settings, workers)
        source = features_for(system, data, settings.transform_dir, estimate)
        write_features(wspecifier, matrices())
    log.info("%s", counts)
    return counts.metrics()


def _estimate_by_decoding(
    system: System, settings: ComputeLoglikesOptions, workers: Workers, source: FeatureSource, models: FmllrModels
) -> SpeakerTransforms:
    """The transforms that decode would estimate."""
    graph_dir = Path(settings.graph) if settings.graph else _graph_of(system)
    log.info("Decoding with %s to estimate them.", graph_dir)
    graph = load_graph(graph_dir, system.transitions, system.dir)
    decoding = FmllrDecoding(Beams(BeamOptions.acwt))
    with tempfile.TemporaryDirectory() as scratch:
        # Jobs on other machines cannot see this machine's temporary files.
        cache = DataCache(0, workers.checkpoints.scratch if workers.cluster else partial(Path, scratch))
        silence = LangDir(graph_dir).silence
        return AdaptingDecoder(source, models, silence, decoding, workers, cache, resumable=False).estimate(graph)[0]


def _graph_of(system: System) -> Path:
    """A graph dir in the model's directory, or else in one beside it that has the same tree."""
    own = sorted(system.dir.glob("graph*/HCLG.fst"))
    if own:
        return own[0].parent
    tree = system.dir / "tree"
    for path in sorted(system.dir.absolute().parent.glob("*/graph*/HCLG.fst")):
        its_tree = path.parent.parent / "tree"
        if tree.exists() and its_tree.exists() and read_bytes(its_tree) == read_bytes(tree):
            return path.parent
    cause = "the model is speaker-adapted, and has no graph with which to estimate this data's fMLLR transforms"
    raise InputError(cause, "Give --graph, or --transform-dir", system.dir)
