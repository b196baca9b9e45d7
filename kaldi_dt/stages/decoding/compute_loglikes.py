"""compute-loglikes: every frame's log-likelihood under every pdf."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.scorer import FrameScores, loglike_matrix
from kaldi_dt.arrays import Array
from kaldi_dt.io.dirs.feature_record import warn_of_mismatch
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.archives import write_features
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, input_option
from kaldi_dt.stages.framework.placement import working_without_dir
from kaldi_dt.stages.framework.run import log
from kaldi_dt.stages.framework.utterance_counts import UtteranceCounts
from kaldi_dt.stages.shared.model_dir import load_system
from kaldi_dt.stages.shared.passes import map_scored


@dataclass(frozen=True)
class ComputeLoglikesOptions(DataPassOptions):
    transform_dir: str = input_option("", "directory with this data's fMLLR transforms, trans.N")


@stage(ComputeLoglikesOptions, writes_to_stdout=True)
def compute_loglikes(model_dir: PathLike, data: PathLike, wspecifier: PathLike, **options: Any) -> Results:
    """Write each frame's log-likelihood under each pdf, in the form that Kaldi's latgen-faster-mapped reads.

    Parameters
    ----------
    model_dir : path
        Model directory of a GMM, a semi-continuous HMM or a tree of polynomial classifiers.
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
    source = system.features(data, settings.transform_dir)
    warn_of_mismatch(data, model_dir)
    counts = UtteranceCounts()

    def matrix_of(key: str, scores: FrameScores) -> Array:
        return loglike_matrix(scores)

    def matrices() -> Iterator[tuple[str, Array]]:
        yield from map_scored(matrix_of, system.scorer, source, source.keys, workers, counts, "Scoring")
        counts.check(data)  # Failing here, inside the writing, leaves no archive behind.

    with working_without_dir(settings) as workers:
        write_features(wspecifier, matrices())
    log.info("%s", counts)
    return counts.metrics()
