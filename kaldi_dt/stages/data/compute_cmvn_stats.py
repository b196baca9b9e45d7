"""compute-cmvn-stats: Kaldi's steps/compute_cmvn_stats.sh."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.corpus.cmvn import write_cmvn, write_two_channel_cmvn
from kaldi_dt.errors import UsageError
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.declarations import DATA
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import stage_run


@dataclass(frozen=True)
class ComputeCmvnStatsOptions(DataPassOptions):
    fake: bool = option(False, "write statistics that leave the features as they are")
    fake_dims: str = option("", "dimensions that the statistics leave as they are, such as 13:14")
    two_channel: bool = option(
        False, "for the sides of calls in reco2file_and_channel: count each frame for the side that is louder"
    )

    def __post_init__(self) -> None:
        if not re.fullmatch(r"([0-9]+:?)*", self.fake_dims):
            raise UsageError(f"--fake-dims takes numbers with colons between, not {self.fake_dims!r}.")
        if self.two_channel and (self.fake or self.fake_dims):
            raise UsageError("--two-channel goes with neither --fake nor --fake-dims.")


@stage(ComputeCmvnStatsOptions, reads={"data": DATA})
def compute_cmvn_stats(data: PathLike, log_dir: PathLike = "", cmvn_dir: PathLike = "", **options: Any) -> Results:
    """Add `cmvn.scp`, each speaker's statistics for mean and variance normalisation, to a data dir.

    Parameters
    ----------
    data : path
        Data dir with `feats.scp`.
    log_dir : path, optional
        Directory for the log; `data/log` by default.
    cmvn_dir : path, optional
        Directory for the archive; `data/data` by default.

    Returns
    -------
    dict
        `used` and `skipped` count utterances.

    Differences from Kaldi
    ----------------------
    - `splitN` folders are dated back, so that Kaldi's scripts split the new statistics.
    - `--fake` statistics have the real count. `--two-channel` refuses a speaker with several utterances, and `--fake`
      or `--fake-dims` beside it.
    """
    settings = ComputeCmvnStatsOptions.build(options)
    fake_dims = [int(dim) for dim in settings.fake_dims.split(":") if dim]
    with stage_run(settings, data, in_place=True, log_dir=log_dir) as run:
        archive_dir = Path(cmvn_dir or run.dir / "data")
        if settings.two_channel:
            num_speakers = write_two_channel_cmvn(run, run.dir, archive_dir)
        else:
            num_speakers = write_cmvn(run, run.dir, archive_dir, fake_dims, settings.fake)
        return run.finish(f"{num_speakers} speakers.")
