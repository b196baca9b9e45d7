"""retime-ali: alignments moved to the frames of another data dir."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import error_context
from kaldi_dt.features.timing import centred, same_audio
from kaldi_dt.io.dirs.data_dir import DataDir, job_of_each, required_file
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, alignment_files, compressed_entry, copy_files, job_archives
from kaldi_dt.io.dirs.feature_source import frame_counts
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.archives import read_alignments
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.vectors import put_alignment
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.search.alignment import retime_alignment
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import stage_run

_Frames = tuple[FrameTimes, dict[str, int]]


@dataclass(frozen=True)
class RetimeAliOptions(DataPassOptions):
    nj: int = option(4, "jobs, and archives to write, split by speaker as Kaldi splits the data", least=1)


@stage(RetimeAliOptions)
def retime_ali(data: PathLike, ali: PathLike, new_data: PathLike, new_ali: PathLike, **options: Any) -> Results:
    """Give `ali`, the alignments of `data`, the frames of `new_data`: the same audio at another frame rate."""
    settings, folder, tables = RetimeAliOptions.build(options), Path(ali), DataDir(new_data)
    with stage_run("retime-ali", settings, new_ali, {"data": data, "ali": ali, "new_data": new_data}) as run:
        transitions = read_transitions(required_file(folder, "final.mdl", "Give alignments with their model"))
        old, new = ((FrameTimes(each), frame_counts(each)) for each in (DataDir(data), tables))
        found: dict[str, bytes | str] = {}
        for more in run.workers.distribute(
            partial(_retime_file, transitions, old, new), alignment_files(folder), "Retiming"
        ):
            found |= more
        job_of = job_of_each(jobs := tables.split(settings.nj))
        with job_archives(run.dir, "ali.{}.gz", len(jobs), outdated=("final.mdl", "trans.*")) as files:
            for key, job in job_of.items():
                if isinstance(entry := found.get(key, "no alignment"), str):
                    run.counts.skipped[key] = entry
                else:
                    files[job].write(entry)
                    run.counts.used += 1
            run.counts.check(new_data, "Give a data dir, its alignments, and the same utterances at another rate")
        copy_files(folder, run.dir, ("tree", "phones.txt", "final.occs", *FEATURE_FILES, "final.mdl"))
        return run.finish()


def _retime_file(transitions: TransitionModel, old: _Frames, new: _Frames, path: Path) -> dict[str, bytes | str]:
    (times, counts), (new_times, new_counts) = old, new
    found: dict[str, bytes | str] = {}
    for key, alignment in read_alignments(path):
        if not len(alignment) or not new_counts.get(key):
            continue
        if len(alignment) != counts.get(key):
            found[key] = "an alignment of the wrong length"
            continue
        with error_context(path, key):
            transitions.check_paths(alignment)
        edges, new_edges = times.edges(key, len(alignment)), new_times.edges(key, new_counts[key])
        if not same_audio(edges, new_edges):
            found[key] = "audio of another length"
            continue
        retimed = retime_alignment(transitions, alignment, centred(edges, new_edges), new_edges)
        entry = compressed_entry(key, encode(put_alignment, retimed, binary=True))
        found[key] = entry if len(retimed) else "fewer frames than HMM states"
    return found
