"""compute-loglikes: every frame's log-likelihood under every pdf."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.scorer import loglike_matrix
from kaldi_dt.arrays import Array
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.archives import write_features
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.placement import working_without_dir
from kaldi_dt.stages.framework.run import log
from kaldi_dt.stages.framework.utterance_counts import UtteranceCounts
from kaldi_dt.stages.shared.systems import load_system, map_scored


@dataclass(frozen=True)
class ComputeLoglikesOptions(DataPassOptions):
    transform_dir: str = option("", "directory with this data's fMLLR transforms, trans.N")


@stage(ComputeLoglikesOptions, writes_to_stdout=True)
def compute_loglikes(model_dir: PathLike, data: PathLike, wspecifier: PathLike, **options: Any) -> Results:
    """Write a (frames, pdfs) matrix for each utterance, as Kaldi's latgen-faster-mapped reads them."""
    settings, system, utterance_counts = (
        ComputeLoglikesOptions.build(options),
        load_system(Path(model_dir)),
        UtteranceCounts(),
    )
    source = system.features(data, settings.transform_dir)

    def matrices() -> Iterator[tuple[str, Array]]:
        with working_without_dir(settings) as workers:
            yield from map_scored(
                lambda _, scores: loglike_matrix(scores),
                system.scorer,
                source,
                source.keys,
                workers,
                utterance_counts,
                "Scoring",
            )
        utterance_counts.check(data)

    write_features(wspecifier, matrices())
    log.info("%s", utterance_counts)
    return utterance_counts.metrics()
