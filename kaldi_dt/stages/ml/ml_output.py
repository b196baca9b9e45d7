"""How the maximum-likelihood stages record their features, and end."""

from functools import partial

import numpy as np

from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.matrices import write_matrix
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.stages.framework.run import Run
from kaldi_dt.stages.ml.ml_options import MlOptions
from kaldi_dt.system.saving import SystemFiles, finish_system, text_files
from kaldi_dt.training.ml import Estimate


def feature_files(settings: MlOptions, matrix: Array | None = None) -> SystemFiles:
    """The files that say how the features of a stage with these `settings` are made, with `matrix` as `final.mat`."""
    files = text_files(settings.option_files())
    return files if matrix is None else files | {"final.mat": partial(write_matrix, matrix=matrix.astype(np.float32))}


def finish_ml_system(run: Run, estimate: Estimate, *summary: str) -> Results:
    """Write the model, and end the run."""
    gmms = estimate.model.gmms
    finish_system(run.dir, (estimate.model.transitions, gmms))
    run.results |= {"pdfs": gmms.num_pdfs, "gaussians": len(gmms.weights)}
    return run.finish(*summary, f"{gmms.num_pdfs} pdfs with {len(gmms.weights)} Gaussians.")
