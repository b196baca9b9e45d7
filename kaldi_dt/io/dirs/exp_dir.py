"""Experiment directories: their feature options and their per-job archives."""

import gzip
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from kaldi_dt import limits
from kaldi_dt.acoustic.context import check_tree
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.kaldi.archives import read_features, write_features
from kaldi_dt.io.kaldi.matrices import read_matrix
from kaldi_dt.io.kaldi.streams import GZIP_LEVEL, atomic_file, copy_file
from kaldi_dt.io.kaldi.tables import archive_entry
from kaldi_dt.io.kaldi.text import (
    Setting,
    parse_boolean,
    parse_integers,
    parse_settings,
    read_config,
    read_text,
    write_lines,
)
from kaldi_dt.io.kaldi.tree import read_tree
from kaldi_dt.numeric.arrays import Array

FEATURE_FILES = ("cmvn_opts", "delta_opts", "splice_opts", "final.mat")
FINAL_MODEL = "final.mdl"
ALIGNMENT_MODEL = "final.alimdl"
ADAPTATION_MODEL = "final.adaptmdl"
FULL_LDA = "full.mat"  # The LDA matrix with all its rows, which only some scripts of Kaldi's read.


def _count(text: str, most: int = limits.CONTEXT_FRAMES) -> int:
    if not 0 <= int(text) <= most:
        raise ValueError
    return int(text)


_OPTIONS: dict[str, dict[str, Callable[[str], Any]]] = {
    "cmvn_opts": {
        "norm_means": parse_boolean,
        "norm_vars": parse_boolean,
        "skip_dims": lambda text: tuple(int(dim) for dim in text.split(":") if dim),
    },
    "delta_opts": {"delta_order": lambda text: _count(text, limits.DELTA_ORDER), "delta_window": _count},
    "splice_opts": {"left_context": _count, "right_context": _count},
}


def read_pipeline(folder: Path) -> Pipeline:
    """The feature pipeline that Kaldi's scripts would use with this directory."""
    pipeline = pipeline_from({file: read_config(folder / file) for file in _OPTIONS if (folder / file).exists()})
    if (folder / "final.mat").exists():
        return replace(pipeline, matrix=read_matrix(folder / "final.mat").astype(np.float32))
    return pipeline


def pipeline_from(files: dict[str, list[Setting]]) -> Pipeline:
    """The feature pipeline from the settings of `cmvn_opts`, `delta_opts` and `splice_opts`, by file name."""
    values: dict[str, Any] = {}
    for file, settings in files.items():
        values |= parse_settings(settings, _OPTIONS[file])
    pipeline = Pipeline(**values)
    if pipeline.norm_vars and not pipeline.norm_means:
        raise InputError(
            "variances cannot be normalised without means", "Drop --norm-means", files["cmvn_opts"][0].place
        )
    if pipeline.delta_window == 0:
        raise InputError("--delta-window cannot be 0", "Mend the value", files["delta_opts"][0].place)
    return pipeline


def read_checked_tree(folder: Path, transitions: TransitionModel) -> ContextTree:
    """The tree beside a model, which must be the one that it was trained with."""
    path = required_file(folder, "tree", "Give a directory with a model and its tree, such as exp/tri1")
    with error_context(path):
        tree = read_tree(path)
        check_tree(tree, transitions)
    return tree


def copy_files(source: Path, target: Path, names: tuple[str, ...]) -> None:
    """Copy the named files. One that `source` lacks is removed from `target`, where it would be out of date."""
    for name in names:
        if (source / name).exists():
            copy_file(source / name, target / name)
        else:
            (target / name).unlink(missing_ok=True)


def stated_jobs(folder: Path) -> int | None:
    """The number in the directory's `num_jobs`; None without that file."""
    path = folder / "num_jobs"
    if not path.exists():
        return None
    counts = parse_integers(read_text(path).split(), path)
    if len(counts) != 1 or counts[0] < 1:
        raise InputError("it must hold the number of jobs", "Write that number into it", path)
    return counts[0]


def job_files(folder: Path, pattern: str, remedy: str) -> list[Path]:
    """The files such as `ali.{}.gz` of every job. Without `num_jobs`, as many as there are."""
    files = [required_file(folder, pattern.format(1), remedy)]
    if count := stated_jobs(folder):
        missing = "A job failed or the file was lost: make the directory again"
        return [required_file(folder, pattern.format(job), missing) for job in range(1, count + 1)]
    while (path := folder / pattern.format(len(files) + 1)).exists():
        files.append(path)
    return files


def compressed_entry(key: str, encoded: bytes) -> bytes:
    """An archive entry as a gzip member of its own, so that threads can compress parts of one file."""
    return gzip.compress(archive_entry(key, encoded), GZIP_LEVEL, mtime=0)


@contextmanager
def job_archives(folder: Path, pattern: str, num_jobs: int, outdated: tuple[str, ...]) -> Iterator[list[IO[bytes]]]:
    """Files such as `lat.{}.gz` for `compressed_entry`s.

    Only when all are complete do the old ones go, with whatever matches `outdated`, and the new ones
    take their names: old and new are never mixed.
    """
    with ExitStack() as outputs:
        files = [outputs.enter_context(atomic_file(folder / pattern.format(job + 1))) for job in range(num_jobs)]
        yield files
        for file in files:
            if not file.tell():  # A job without entries still needs a valid gzip file.
                file.write(gzip.compress(b"", mtime=0))
            file.flush()
        for stale in [path for names in (*outdated, pattern.format("*")) for path in folder.glob(names)]:
            stale.unlink()
        write_lines(folder / "num_jobs", [num_jobs])


def alignment_files(folder: Path) -> list[Path]:
    """The `ali.N.gz` of every job."""
    return job_files(folder, "ali.{}.gz", "Give a directory of alignments, such as exp/tri1_ali")


def lattice_files(folder: Path) -> list[Path]:
    """The `lat.N.gz` of every job."""
    return job_files(folder, "lat.{}.gz", "Give a directory of lattices, made by make-denlats or decode")


def read_speaker_transforms(folder: Path) -> dict[str, Array]:
    """The fMLLR transforms in `trans.N`, of shape (dim, dim + 1), by speaker or utterance."""
    files = job_files(folder, "trans.{}", "Give a directory with fMLLR transforms")
    return {key: matrix.astype(np.float32) for file in files for key, matrix in read_features(file)}


def write_speaker_transforms(folder: Path, jobs: list[dict[str, Array]], name: str = "trans") -> None:
    """Write each job's transforms, by speaker, to `trans.N`. Those of an earlier run with more jobs are removed."""
    for job, transforms in enumerate(jobs, 1):
        write_features(folder / f"{name}.{job}", transforms)
    for path in folder.glob(f"{name}.*"):
        number = path.suffix[1:]
        if number.isdecimal() and int(number) > len(jobs):
            path.unlink()
