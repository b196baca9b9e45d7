"""What maximum-likelihood training leaves beside its model: alignments, graphs and transforms."""

from functools import partial
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.io.dirs.exp_dir import ALIGNMENT_MODEL
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.model import write_model
from kaldi_dt.io.kaldi.streams import write_bytes
from kaldi_dt.io.kaldi.tree import write_tree
from kaldi_dt.io.kaldi.writer import Writer, encode
from kaldi_dt.system.saving import SystemFiles, begin_system, files_of
from kaldi_dt.trainers.aligned_corpus import AlignedCorpus
from kaldi_dt.trainers.corpus_adaptation import CorpusAdaptation
from kaldi_dt.training.ml import Estimate


def write_alignment_archives(folder: Path, corpus: AlignedCorpus, num_jobs: int, with_graphs: bool = True) -> None:
    """Write `num_jobs` archives of alignments and of graphs, and record the unknown words."""
    corpus.write(folder, num_jobs)
    if with_graphs:
        corpus.write_graphs(folder, num_jobs)
    corpus.work.results["unknown_words"] = dict(corpus.transcripts.unknown_words().most_common())


def write_transforms(folder: Path, corpus: AlignedCorpus, adaptation: CorpusAdaptation, num_jobs: int) -> list[str]:
    """Write and record the speakers' transforms, and return lines for the summary."""
    adaptation.transforms.write(folder, corpus.data, num_jobs)
    corpus.work.results |= adaptation.transforms.metrics()
    return adaptation.transforms.summary()


def begin_ml_system(
    folder: Path,
    corpus: AlignedCorpus,
    estimate: Estimate,
    tree: ContextTree,
    lang: LangDir,
    num_jobs: int,
    features: SystemFiles,
    adaptation: CorpusAdaptation | None = None,
) -> list[str]:
    """Write all of the directory but its model, and return lines for the summary."""
    occupancy = encode(Writer.vector, estimate.occupancy.astype(np.float32), binary=True)
    files = features | files_of(lang.path, "phones.txt")
    files |= {"tree": partial(write_tree, tree=tree), "final.occs": partial(write_bytes, data=occupancy)}
    if adaptation:
        files[ALIGNMENT_MODEL] = partial(write_model, model=adaptation.alignment_model(estimate.model))
    write_alignment_archives(folder, corpus, num_jobs)
    begin_system(folder, files)
    return write_transforms(folder, corpus, adaptation, num_jobs) if adaptation else []
