"""What the maximum-likelihood stages leave: a system, with its alignments and graphs."""

from functools import partial

import numpy as np

from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.io.dirs.exp_dir import ALIGNMENT_MODEL
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.matrices import write_matrix
from kaldi_dt.io.kaldi.model import write_model
from kaldi_dt.io.kaldi.streams import write_bytes
from kaldi_dt.io.kaldi.tree import write_tree
from kaldi_dt.io.kaldi.writer import Writer, encode
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.ml.ml_options import MlOptions
from kaldi_dt.system.saving import SystemFiles, begin_system, files_of, finish_system, text_files
from kaldi_dt.trainers.aligned_corpus import AlignedCorpus
from kaldi_dt.trainers.corpus_adaptation import CorpusAdaptation
from kaldi_dt.training.ml import Estimate


def feature_files(settings: MlOptions, matrix: Array | None = None) -> SystemFiles:
    """The files that say how the features of a stage with these `settings` are made, with `matrix` as `final.mat`."""
    files = text_files(settings.option_files())
    return files if matrix is None else files | {"final.mat": partial(write_matrix, matrix=matrix.astype(np.float32))}


def write_alignment_archives(run: Run, corpus: AlignedCorpus, num_jobs: int, with_graphs: bool = True) -> None:
    """Write `num_jobs` archives of alignments and of graphs, and record the unknown words."""
    corpus.write(run.dir, num_jobs)
    if with_graphs:
        corpus.write_graphs(run.dir, num_jobs)
    run.results["unknown_words"] = dict(corpus.transcripts.unknown_words().most_common())


def write_transforms(run: Run, corpus: AlignedCorpus, adaptation: CorpusAdaptation, num_jobs: int) -> list[str]:
    """Write and record the speakers' transforms, and return lines for the summary."""
    adaptation.transforms.write(run.dir, corpus.data, num_jobs)
    run.results |= adaptation.transforms.metrics()
    return adaptation.transforms.summary()


def begin_ml_system(
    run: Run,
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
    write_alignment_archives(run, corpus, num_jobs)
    begin_system(run.dir, files)
    return write_transforms(run, corpus, adaptation, num_jobs) if adaptation else []


def finish_ml_system(run: Run, estimate: Estimate, *summary: str) -> Results:
    """Write the model, and end the run."""
    gmms = estimate.model.gmms
    finish_system(run.dir, (estimate.model.transitions, gmms))
    run.results |= {"pdfs": gmms.num_pdfs, "gaussians": len(gmms.weights)}
    return run.finish(*summary, f"{gmms.num_pdfs} pdfs with {len(gmms.weights)} Gaussians.")
