"""Writing alignments to `ali.N.gz`, and accounting for the utterances that failed to align."""

from collections.abc import Iterable
from pathlib import Path

from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.io.dirs.data_dir import DataDir, job_of_each
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL, compressed_entry, job_archives
from kaldi_dt.io.kaldi.vectors import put_alignment
from kaldi_dt.io.kaldi.writer import encode
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.graph_archives import GRAPH_FILES
from kaldi_dt.search.layout import Graph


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
    folder: Path, data: DataDir, entries: Iterable[tuple[str, bytes | str]], num_jobs: int, counts: UtteranceCounts
) -> None:
    """Write each key's `archive_entry` to its job's `ali.N.gz`.

    The old archives, graphs, fMLLR transforms and model are removed. Every utterance of `entries` must already be in
    `counts` as used; those that failed to align become skipped ones here.
    """
    jobs = data.split(num_jobs)
    job_of = job_of_each(jobs)
    with job_archives(folder, "ali.{}.gz", len(jobs), outdated=(FINAL_MODEL, "trans.*", GRAPH_FILES)) as files:
        for key, entry in entries:
            if isinstance(entry, str):
                counts.skipped[key] = entry
                counts.used -= 1
            else:
                files[job_of[key]].write(entry)
        counts.check(data.path, "Check that the transcripts fit the audio, or widen --retry-beam")
