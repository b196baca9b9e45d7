import pytest

import kaldi_dt
from tests.tiny import TINY

QUICK = {"num_blocks": 2, "hidden_dim": 48, "minibatch_size": 160, "learning_rate": 0.02, "num_threads": 1}


def train(ali, exp, **options):
    return kaldi_dt.train_nnet("data/train", "data/lang", ali, exp, **QUICK | {"num_epochs": 2} | options)


@pytest.fixture(scope="package")
def adapted(tmp_path_factory):
    """The directory of a network on the adapted features of tri3, and the stage's results."""
    pytest.importorskip("torch")
    folder = tmp_path_factory.mktemp("exp") / "nnet"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(TINY)
        return folder, train("exp/tri3_ali", folder, num_epochs=12, held_out=0.1)
