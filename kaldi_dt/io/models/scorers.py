"""Reading and copying acoustic models of every kind."""

from pathlib import Path

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.io.kaldi.model import read_model, read_transitions
from kaldi_dt.io.kaldi.nnet3 import holds_network, read_network_model
from kaldi_dt.io.kaldi.streams import copy_file
from kaldi_dt.io.models.schmm_dir import belongs_to_schmm, read_schmm, scorer_file


def read_scorer(path: Path) -> tuple[TransitionModel, Scorer]:
    """The transitions in a file such as `final.mdl`, and the GMM, network or semi-continuous HMM that scores them."""
    if belongs_to_schmm(path):
        transitions = read_transitions(path)
        return transitions, read_schmm(path, transitions.num_pdfs)
    if holds_network(path):
        return read_network_model(path)
    model = read_model(path)
    return model.transitions, model.gmms


def holds_gmms(path: Path) -> bool:
    """Whether a file such as `final.mdl` is neither a network nor a semi-continuous HMM."""
    return not (holds_network(path) or belongs_to_schmm(path))


def copy_model(source: Path, target: Path) -> None:
    """Copy a file such as `final.mdl`, after the second file that a semi-continuous HMM has."""
    if belongs_to_schmm(source):
        copy_file(scorer_file(source), scorer_file(target))
    copy_file(source, target)
