"""compute-cmvn-stats: Kaldi's steps/compute_cmvn_stats.sh."""

import re
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.features.transforms import cmvn_stats
from kaldi_dt.io.dirs.data_dir import DataDir, write_data_dir
from kaldi_dt.io.dirs.feature_files import FeatureFiles
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.matrices import parse_matrix, put_matrix
from kaldi_dt.io.kaldi.streams import PathLike, atomic_file
from kaldi_dt.io.kaldi.tables import ScriptReader
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run, stage_run


@dataclass(frozen=True)
class ComputeCmvnStatsOptions(DataPassOptions):
    fake: bool = option(False, "write statistics that change nothing")
    fake_dims: str = option("", "do so for these dimensions only, such as 13:14")

    def __post_init__(self) -> None:
        if not re.fullmatch(r"([0-9]+:?)*", self.fake_dims):
            raise UsageError(f"--fake-dims takes numbers with colons between, not {self.fake_dims!r}.")


@stage(ComputeCmvnStatsOptions)
def compute_cmvn_stats(data: PathLike, log_dir: PathLike = "", cmvn_dir: PathLike = "", **options: Any) -> Results:
    """Add `cmvn.scp` to a data dir. The archive goes to `cmvn_dir`, or to `data/data`."""
    settings = ComputeCmvnStatsOptions.build(options)
    with stage_run("compute-cmvn-stats", settings, data, {"data": data}, in_place=True, log_dir=log_dir) as run:
        return run.finish(f"{write_cmvn(run, Path(cmvn_dir or run.dir / 'data'), settings)} speakers.")


def write_cmvn(run: Run, folder: Path, settings: ComputeCmvnStatsOptions) -> int:
    tables, script_path = DataDir(run.dir), run.dir / "feats.scp"
    speakers = {
        speaker: own
        for speaker, keys in tables.spk2utt.items()
        if (own := [key for key in keys if key in tables.feats])
    }
    run.counts.skipped |= {key: "no features" for key in tables.utt2spk if key not in tables.feats}
    run.counts.used = sum(map(len, speakers.values()))
    run.counts.check(script_path, "Run make-mfcc on this data dir")

    def over_speaker(keys: list[str]) -> Array:
        total = None
        with closing(ScriptReader(parse_matrix, "feature matrices")) as script:
            for key in keys:
                stats = cmvn_stats(script.read(key, tables.feats[key]))
                if not np.isfinite(stats).all() or (total is not None and stats[0, -1] and stats.shape != total.shape):
                    cause = "the features are not finite, or differ in dimension from the speaker's others"
                    raise InputError(cause, "Compute them again", script_path, key)
                if stats[0, -1]:
                    total = stats if total is None else total + stats
        if total is None:
            raise InputError("its speaker has no frames", "Remove the speaker's utterances", script_path, keys[0])
        dims = np.arange(total.shape[1] - 1)
        faked = dims[settings.fake | np.isin(dims, [int(dim) for dim in settings.fake_dims.split(":") if dim])]
        total[0, faked], total[1, faked] = 0, total[0, -1]
        return total

    folder.mkdir(parents=True, exist_ok=True)
    archive = (folder / f"cmvn_{run.dir.resolve().name}.ark").absolute()
    with atomic_file(archive) as stream:
        files = FeatureFiles([archive], [stream])
        for speaker, stats in zip(
            speakers, run.workers.distribute(over_speaker, list(speakers.values()), "CMVN"), strict=True
        ):
            files.add(0, speaker, encode(put_matrix, stats, binary=True))
        (run.dir / "cmvn.scp").unlink(missing_ok=True)
    write_data_dir(run.dir, {"cmvn.scp": files.script})
    return len(speakers)
