"""Writing a stage's alignments to `ali.N.gz`, and accounting for the utterances that failed to align."""

from collections.abc import Iterable

from kaldi_dt.numeric.arrays import Array
from kaldi_dt.io.dirs.data_dir import job_of_each
from kaldi_dt.io.dirs.exp_dir import compressed_entry, job_archives
from kaldi_dt.io.kaldi.vectors import put_alignment
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.search.layout import Graph
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.shared.graph_archives import GRAPH_FILES
from kaldi_dt.stages.shared.transcripts import Transcripts


def archive_entry(key: str, graph: Graph | None, alignment: Array) -> bytes | str:
    """The compressed archive entry of an alignment. For an empty alignment it is the reason why, as text.

    Compression is slow, so workers call this and leave only the writing to `write_alignments`.
    """
    if len(alignment):
        return compressed_entry(key, encode(put_alignment, alignment, binary=True))
    if graph is None:
        return "a transcript that the lexicon cannot spell"
    return "too few frames for the transcript, or no alignment within the beam"


def write_alignments(
    run: Run,
    transcripts: Transcripts,
    entries: Iterable[tuple[str, bytes | str]],
    num_jobs: int,
    outdated: tuple[str, ...],
) -> None:
    """Write each key's `archive_entry` to its job's `ali.N.gz`, and count the unknown words in the results.

    The old archives, graphs and fMLLR transforms and the files named in `outdated` are removed. Every utterance of
    `entries` must already be counted as used in `run.counts`; those that failed to align become skipped ones here.
    """
    data = transcripts.data
    jobs = data.split(num_jobs)
    job_of = job_of_each(jobs)
    with job_archives(run.dir, "ali.{}.gz", len(jobs), outdated=(*outdated, "trans.*", GRAPH_FILES)) as files:
        for key, entry in entries:
            if isinstance(entry, str):
                run.counts.skipped[key] = entry
                run.counts.used -= 1
            else:
                files[job_of[key]].write(entry)
        run.counts.check(data.path, "Check that the transcripts fit the audio, or widen --retry-beam")

    run.results["unknown_words"] = dict(transcripts.unknown_words().most_common())
