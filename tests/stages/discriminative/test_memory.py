import shutil
import tracemalloc

import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.corpus import loading as training_data

COPIES = 60  # Of each Gaussian, so that the model's arrays outweigh all else.


@pytest.fixture
def large_ali(tmp_path):
    folder = tmp_path / "ali"
    shutil.copytree("exp/tri1_ali", folder)
    model = kaldi_dt.read_model(folder / "final.mdl")
    small = model.gmms
    weights, means, variances = (np.repeat(x, COPIES, axis=0) for x in (small.weights, small.means, small.variances))
    means += 0.2 * np.sqrt(variances) * np.random.default_rng(0).standard_normal(means.shape)
    large = DiagGmms.from_moments(small.offsets * COPIES, weights / COPIES, means, variances)
    kaldi_dt.write_model(folder / "final.mdl", kaldi_dt.Model(model.transitions, large))
    return folder


@pytest.mark.parametrize("train", [kaldi_dt.train_pmce, kaldi_dt.train_mmi])
def test_training_takes_no_more_memory_than_is_set_aside_for_the_model(tmp_path, large_ali, train):
    def run(ali, exp):
        train("data/train", "data/lang", ali, "exp/tri1_denlats", tmp_path / exp, num_iters=2, num_threads=1)

    run("exp/tri1_ali", "small")  # It loads the kernels, which would count.
    tracemalloc.start()
    try:
        run(large_ali, "large")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    gmms = kaldi_dt.read_model(large_ali / "final.mdl").gmms
    models = peak / (gmms.means_invvars.nbytes + gmms.inv_vars.nbytes)
    assert models <= training_data._MODELS_SHARED + training_data._MODELS_PER_THREAD
