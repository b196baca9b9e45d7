"""A network's model directory."""

from pathlib import Path

from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.kaldi.text import read_keyed

HELD_OUT = "valid_uttlist"  # The utterances that the network was not trained on, under Kaldi's name for that list.
# Kaldi's nnet3 scripts apply CMVN and nothing else.
PLAIN_PIPELINE = Pipeline(delta_order=0)
PLAIN_OPTIONS = {"cmvn_opts": "--norm-means=true --norm-vars=false", "delta_opts": "--delta-order=0"}


def read_held_out(folder: Path) -> set[str]:
    """The utterances that the network in a model or alignment dir has never been trained on, as far as is known."""
    return set(read_keyed(folder / HELD_OUT)) if (folder / HELD_OUT).exists() else set()
