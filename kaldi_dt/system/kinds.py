"""The one table of the kinds of model that may score a system's pdfs, and reading and writing by it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_dt.acoustic.gmm import DiagGmms, Model
from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.io.kaldi.model import read_model, read_transitions, write_model
from kaldi_dt.io.kaldi.nnet3 import NetworkModel, holds_network, read_network_model, write_network_model
from kaldi_dt.io.kaldi.streams import copy_file
from kaldi_dt.io.models.schmm_dir import belongs_to_schmm, read_schmm, scorer_file, write_schmm
from kaldi_dt.nnet.network import Network
from kaldi_dt.trees.polynomial.model import Schmm


class ScorerKind(NamedTuple):
    """Each function takes the path of a file such as `final.mdl`, which has at least the transitions."""

    name: str
    scorer_type: type
    is_in: Callable[[Path], bool]
    read: Callable[[Path], tuple[TransitionModel, Scorer]]
    write: Callable[[Path, TransitionModel, Any], None]
    second_file: Callable[[Path], Path] | None = None  # If the parameters do not fit into Kaldi's format.


def _read_schmm(path: Path) -> tuple[TransitionModel, Scorer]:
    transitions = read_transitions(path)
    return transitions, read_schmm(path, transitions.num_pdfs)


def _write_network(path: Path, transitions: TransitionModel, network: Network) -> None:
    write_network_model(path, NetworkModel(transitions, network))


def _read_gmms(path: Path) -> tuple[TransitionModel, Scorer]:
    model = read_model(path)
    return model.transitions, model.gmms


def _write_gmms(path: Path, transitions: TransitionModel, gmms: DiagGmms) -> None:
    write_model(path, Model(transitions, gmms))


# Gaussians come last and take any file, so that their reader says what is wrong with it.
KINDS = [
    ScorerKind("semi-continuous HMM", Schmm, belongs_to_schmm, _read_schmm, write_schmm, scorer_file),
    ScorerKind("network", Network, holds_network, read_network_model, _write_network),
    ScorerKind("GMM", DiagGmms, lambda _: True, _read_gmms, _write_gmms),
]


def kind_in(path: Path) -> ScorerKind:
    """The kind of the model in a file."""
    return next(kind for kind in KINDS if kind.is_in(path))


def kind_of(scorer: Scorer) -> ScorerKind:
    """The kind of a model in memory."""
    return next(kind for kind in KINDS if isinstance(scorer, kind.scorer_type))


def holds_gmms(path: Path) -> bool:
    """Whether a model's file is of no other kind than Gaussians."""
    return kind_in(path).scorer_type is DiagGmms


def read_scorer(path: Path) -> tuple[TransitionModel, Scorer]:
    """The transitions in a model's file, and whatever scores them."""
    return kind_in(path).read(path)


def write_scorer(path: Path, transitions: TransitionModel, scorer: Scorer) -> None:
    """Write a model of any kind."""
    kind_of(scorer).write(path, transitions, scorer)


def copy_model(source: Path, target: Path) -> None:
    """Copy a model's file, after its second file if it has one."""
    if second_file := kind_in(source).second_file:
        copy_file(second_file(source), second_file(target))
    copy_file(source, target)
