"""compute-loglikes: every frame's log-likelihood under every pdf."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.scorer import loglike_matrix
from kaldi_dt.arrays import Array
from kaldi_dt.io.archives import write_features
from kaldi_dt.io.results import Results
from kaldi_dt.io.streams import PathLike
from kaldi_dt.stages.options import DataPassOptions, option
from kaldi_dt.stages.placement import working_without_dir
from kaldi_dt.stages.run import log
from kaldi_dt.stages.systems import load_system, map_scored
from kaldi_dt.stages.tally import Tally

WRITES_TO_STDOUT = True


@dataclass(frozen=True)
class Options(DataPassOptions):
    transform_dir: str = option("", "directory with this data's fMLLR transforms, trans.N")


def compute_loglikes(model_dir: PathLike, data: PathLike, wspecifier: PathLike, **options: Any) -> Results:
    """Write a (frames, pdfs) matrix for each utterance, as Kaldi's latgen-faster-mapped reads them."""
    settings, system, tally = Options.build(options), load_system(Path(model_dir)), Tally()
    source = system.features(data, settings.transform_dir)

    def matrices() -> Iterator[tuple[str, Array]]:
        with working_without_dir(settings) as workers:
            yield from map_scored(
                lambda _, scores: loglike_matrix(scores),
                system.scorer,
                source,
                source.keys,
                workers,
                tally,
                "Scoring",
            )
        tally.check(data)

    write_features(wspecifier, matrices())
    log.info("%s", tally)
    return tally.figures()
