"""A new kind of model, with one mean for each pdf. Run it in a copy of tests/data/tiny."""

from pathlib import Path

import numpy as np

import kaldi_dt
from kaldi_dt.acoustic.scorer import FrameScores, dense_scores
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.io.kaldi.model import read_transitions, write_transitions
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.system.kinds import KINDS, ScorerKind
from kaldi_dt.system.saving import files_of, save_system


class Templates:
    def __init__(self, means: Array) -> None:
        self.means = means
        self.num_pdfs, self.dim = means.shape

    def score(self, feats: Array) -> FrameScores:
        return dense_scores(-0.01 * ((feats[:, None] - self.means) ** 2).sum(axis=2))


def means_file(path: Path) -> Path:
    return path.with_suffix(".npy")


def read(path: Path) -> tuple[TransitionModel, Templates]:
    return read_transitions(path), Templates(np.load(means_file(path)))


def write(path: Path, transitions: TransitionModel, templates: Templates) -> None:
    np.save(means_file(path), templates.means)
    write_transitions(path, transitions)


KINDS.insert(0, ScorerKind("templates", Templates, lambda path: means_file(path).exists(), read, write, means_file))

model = kaldi_dt.read_model("exp/tri1/final.mdl")
transitions, gmms = model.transitions, model.gmms
means = np.add.reduceat(gmms.weights[:, None] * gmms.means, gmms.offsets[:-1])
Path("exp/templates").mkdir()
save_system(Path("exp/templates"), (transitions, Templates(means)), files_of(Path("exp/tri1"), "tree", "phones.txt"))
assert kaldi_dt.align("data/test", "data/lang", "exp/templates", "exp/templates_ali")["used"] == 12
assert kaldi_dt.decode("exp/tri1/graph", "data/test", "exp/templates_ali/decode")["used"] == 12
