"""retime-ali: alignments moved to the frames of another data dir."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_dt.features.timing import centred, same_audio
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir, job_of_each
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL, compressed_entry, job_archives
from kaldi_dt.io.dirs.feature_source import frame_counts
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.vectors import put_alignment
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.search.alignment import retime_alignment
from kaldi_dt.stages.framework.declarations import ALI, COPIES_MODEL, DATA
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.system.saving import copy_system
from kaldi_dt.system.system import load_system


class _DataFrames(NamedTuple):
    """When a data dir's frames are, and how many each utterance has."""

    times: FrameTimes
    counts: dict[str, int]

    @classmethod
    def of(cls, data: DataDir) -> "_DataFrames":
        return cls(FrameTimes(data), frame_counts(data))


@dataclass(frozen=True)
class RetimeAliOptions(DataPassOptions):
    nj: int = option(4, "number of jobs and of archives to write, split by speaker as in Kaldi", least=1)


@stage(
    RetimeAliOptions,
    reads={"data": DATA, "ali": ALI, "new_data": DATA},
    makes=DirType.ALIGNMENTS,
    features=COPIES_MODEL,
)
def retime_ali(data: PathLike, ali: PathLike, new_data: PathLike, new_ali: PathLike, **options: Any) -> Results:
    """Move alignments to the frames of the same audio at another frame rate.

    Parameters
    ----------
    data : path
        Data dir that was aligned.
    ali : path
        Alignment dir of `data`.
    new_data : path
        Data dir with the same utterances at another rate.
    new_ali : path
        Output alignment dir.

    Returns
    -------
    dict
        The contents of `results.json`, with the utterances `used` and `skipped`.
    """
    settings = RetimeAliOptions.build(options)
    new_data_dir = DataDir(new_data)
    with stage_run(settings, new_ali) as run:
        ali_dir = AliDir(ali)
        retime = partial(_retime_archive, ali_dir, _DataFrames.of(DataDir(data)), _DataFrames.of(new_data_dir))
        entries: dict[str, bytes | str] = {}
        for more in run.workers.distribute(retime, ali_dir.archives, "Retiming"):
            entries |= more
        jobs = new_data_dir.split(settings.nj)
        job_of = job_of_each(jobs)
        with job_archives(run.dir, "ali.{}.gz", len(jobs), outdated=(FINAL_MODEL, "trans.*")) as files:
            for key, job in job_of.items():
                entry = entries.get(key, "no alignment")
                if isinstance(entry, str):
                    run.counts.skipped[key] = entry
                else:
                    files[job].write(entry)
                    run.counts.used += 1
            run.counts.check(new_data, "Give a data dir, its alignments, and the same utterances at another rate")
        copy_system(load_system(ali_dir.path), run.dir)
        return run.finish()


def _retime_archive(ali_dir: AliDir, old: _DataFrames, new: _DataFrames, archive: Path) -> dict[str, bytes | str]:
    """Return each utterance's entry for the new archive, or the reason why it has none."""
    entries: dict[str, bytes | str] = {}
    for key, alignment in ali_dir.read(archive):
        if not new.counts.get(key):
            continue
        if len(alignment) != old.counts.get(key):
            entries[key] = "an alignment of the wrong length"
            continue
        edges = old.times.edges(key, len(alignment))
        new_edges = new.times.edges(key, new.counts[key])
        if not same_audio(edges, new_edges):
            entries[key] = "audio of another length"
            continue
        retimed = retime_alignment(ali_dir.transitions, alignment, centred(edges, new_edges), new_edges)
        entry = compressed_entry(key, encode(put_alignment, retimed, binary=True))
        entries[key] = entry if len(retimed) else "fewer frames than HMM states"
    return entries
