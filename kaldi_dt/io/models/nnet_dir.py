"""A network's model directory."""

from collections.abc import Collection
from pathlib import Path

from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files
from kaldi_dt.io.kaldi.text import read_keyed, write_lines

HELD_OUT = "valid_uttlist"  # The utterances that the network was not trained on, under Kaldi's name for that list.
# Kaldi's nnet3 scripts apply CMVN and nothing else.
PLAIN_PIPELINE = Pipeline(delta_order=0)


def write_feature_files(folder: Path, like: Path | None) -> None:
    """Give `folder` the feature pipeline of the directory `like`, or with None `PLAIN_PIPELINE`."""
    if like:
        copy_files(like, folder, FEATURE_FILES)
        return
    for name in FEATURE_FILES:
        (folder / name).unlink(missing_ok=True)
    write_lines(folder / "cmvn_opts", ["--norm-means=true --norm-vars=false"])
    write_lines(folder / "delta_opts", ["--delta-order=0"])


def write_held_out(folder: Path, keys: Collection[str]) -> None:
    write_lines(folder / HELD_OUT, sorted(keys))


def read_held_out(folder: Path) -> set[str]:
    """The utterances that the network in a model or alignment dir has never been trained on, as far as is known."""
    return set(read_keyed(folder / HELD_OUT)) if (folder / HELD_OUT).exists() else set()
