"""The system that Kaldi trained (see data/README.md), and helpers for comparing with it."""

import re
import shutil
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import kaldi_dt
from kaldi_dt.lattice import rescore

TINY = Path(__file__).parent / "data" / "tiny"
ELAN_FILE = TINY.parent / "field.eaf"
TINY_MODEL = TINY.parent / "formats" / "model.v1.zip"  # exp/tri3, exported.
ROOT = Path(__file__).parent.parent


class TinySystem(NamedTuple):
    model: Any
    tree: Any
    feats: dict
    alignments: dict
    lattices: dict

    def scores(self, key):
        return self.model.gmms.score(self.feats[key])

    def rescored(self, key):
        return rescore(self.lattices[key], self.model.transitions, self.scores(key))


def shrink_models(script):
    """Give a copy of a recipe's run.sh the tiny system's numbers of leaves and Gaussians, which train much faster."""
    script.write_text(re.sub(r" [0-9]{3,4} [0-9]{4,5} ", " 80 200 ", script.read_text()))


def text_table(path):
    return {key: rest for key, *rest in map(str.split, Path(path).read_text().splitlines())}


def lattices_in(folder):
    return {key: lat for path in sorted(Path(folder).glob("lat.*.gz")) for key, lat in kaldi_dt.read_lattices(path)}


def dense(frames, ids, weights, shape):
    matrix = np.zeros(shape)
    np.add.at(matrix, (frames, ids), weights)
    return matrix


def dense_posterior(posterior, id_map, width):
    matrix = np.zeros((len(posterior), width))
    for frame, entries in enumerate(posterior):
        for index, weight in entries:
            matrix[frame, id_map[index]] += weight
    return matrix


def mean_distance(ours, theirs):
    """The largest difference between two models' means, in standard deviations."""
    a, b = (kaldi_dt.read_model(path).gmms for path in (ours, theirs))
    return np.abs((a.means - b.means) / np.sqrt(b.variances)).max()


def copy_recipes(target):
    """The checkout's egs/, without what a run of a recipe may have left there."""
    left = shutil.ignore_patterns("data", "exp", "downloads", "RESULTS", "RESULTS.[0-9]*")
    shutil.copytree(ROOT / "egs", target, ignore=left)
