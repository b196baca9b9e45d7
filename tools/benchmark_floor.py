"""The least time that a stage could take with these kernels: the floor that tools/benchmark.py prints.

It is the time to read the input once, plus that to score each (frame, pdf) that the stage needs once in each pass, at
the speed of scoring all pdfs in order. Both are measured on one thread, and divided among the cores. Starting Python
is not in it. Usage, inside a recipe: benchmark_floor.py SYSTEM ACWT STAGE OUTPUT
"""

import json
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import kaldi_dt
from kaldi_dt.acoustic.scorer import loglike_matrix
from kaldi_dt.io.corpora.audio import read_audio
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import alignment_files, lattice_files
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.jobs.threads import available_cores
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognition.decoding import load_graph
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.system.system import load_system

_SAMPLE = 12  # Utterances by which the pairs of a search or of lattices are estimated.
_ML_STAGES = ("train-mono", "train-deltas", "train-lda-mllt", "train-sat")
_CRITERIA = ("train-pmce", "train-mmi", "train-mpe")


def seconds_of(work: Callable[[], Any]) -> float:
    """The faster of two runs, since the first may load kernels."""
    times = []
    for _ in range(2):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def reading(read: Callable[[Any], Iterable[Any]], files: Iterable[Any]) -> float:
    names = list(files)
    return seconds_of(lambda: [sum(1 for _ in read(name)) for name in names])


class Floor:
    """For the system in `exp/SYSTEM`, with its `_ali` and `_denlats`."""

    def __init__(self, system: str, acwt: float, cores: int) -> None:
        self._dir = Path("exp", system)
        self._ali = Path(f"{self._dir}_ali")
        self._system = load_system(self._dir)
        self._gmms = kaldi_dt.read_model(self._dir / "final.mdl").gmms
        self._beams = Beams(acwt)
        self._cores = cores

    def seconds(self, stage: str, output: Path) -> float | None:
        """None for a stage that has no floor to speak of. `output` is what our stage has written."""
        with threadpool_limits(1):
            total = self._on_one_core(stage, output)
        return total and total / self._cores

    def _on_one_core(self, stage: str, output: Path) -> float | None:
        if stage in ("make-mfcc", "make-fbank", "perturb-speed"):
            return reading(lambda name: [read_audio(name)], DataDir(output).recordings.values())
        if stage == "mkgraph":
            return reading(lambda name: [read_fst(Path("data/lang_test", name))], ["L_disambig.fst", "G.fst"])
        if stage == "compute-cmvn-stats":
            return self._reading_features("train")
        if stage in ("decode", "decode-fmllr"):
            return self._searching("test", self._dir / "graph", passes=1 if stage == "decode" else 2)
        if stage == "make-denlats":
            return self._searching("train", output / "dengraph", passes=1)
        if stage in ("align", "align-fmllr"):
            gaussians = np.diff(self._gmms.offsets).mean() * (1 if stage == "align" else 2)
            return self._reading_features("train") + self._scoring("train", gaussians)
        if stage not in (*_ML_STAGES, *_CRITERIA):
            return None
        results = json.loads((output / "results.json").read_text())
        total = self._reading_features("train")
        if stage != "train-mono":
            total += reading(kaldi_dt.read_alignments, alignment_files(self._ali))
        if stage in _ML_STAGES:
            gaussians = sum(each["gaussians"] for each in results["iterations"]) / results["pdfs"]
            return total + self._scoring("train", gaussians)
        archives = lattice_files(Path(f"{self._dir}_denlats"))
        lattices = [
            lattice for _, (_, lattice) in zip(range(_SAMPLE), kaldi_dt.read_lattices(archives[0]), strict=False)
        ]
        gaussians = len(results["iterations"]) * self._gaussians_a_frame(lattices)
        return total + reading(kaldi_dt.read_lattices, archives) + self._scoring("train", gaussians)

    def _reading_features(self, part: str) -> float:
        return reading(kaldi_dt.read_features, [f"data/{part}/feats.scp"])

    def _scoring(self, part: str, gaussians_a_frame: float) -> float:
        frames = sum(len(feats) for _, feats in kaldi_dt.read_features(f"data/{part}/feats.scp"))
        return frames * gaussians_a_frame * self._seconds_a_gaussian

    def _searching(self, part: str, graph_dir: Path, passes: int) -> float:
        """A search needs the pairs of the paths that end within its beam of the best."""
        graph = load_graph(graph_dir, self._system.transitions, self._dir)
        decoder = Decoder(replace(self._beams, lattice_beam=self._beams.beam))
        lattices = [decoder.decode(graph, self._gmms.score(feats)).lattice for feats in self._sample]
        scoring = self._scoring(part, passes * self._gaussians_a_frame(lattices))
        return self._reading_features(part) + reading(lambda path: [read_fst(path)], [graph_dir / "HCLG.fst"]) + scoring

    def _gaussians_a_frame(self, lattices: list[Lattice]) -> float:
        """Of the distinct (frame, pdf) pairs."""
        sizes = np.diff(self._gmms.offsets)
        total = 0
        for lattice in lattices:
            pdfs = self._system.transitions.ids.pdf[lattice.transition_ids]
            pairs = np.unique(lattice.frames().astype(np.int64) * len(sizes) + pdfs)
            total += sizes[pairs % len(sizes)].sum()
        return total / max(sum(lattice.num_frames for lattice in lattices), 1)

    @cached_property
    def _sample(self) -> list[Array]:
        source = self._system.features("data/train", self._ali if self._system.needs_transforms else None)
        read = source.read(source.keys[:: -(-len(source.keys) // _SAMPLE)])
        return [feats for _, feats in read if not isinstance(feats, str)]

    @cached_property
    def _seconds_a_gaussian(self) -> float:
        """On one frame, at the kernel's peak."""
        seconds = seconds_of(lambda: [len(loglike_matrix(self._gmms.score(feats))) for feats in self._sample])
        return seconds / sum(map(len, self._sample)) / len(self._gmms.weights)


if __name__ == "__main__":
    system, acwt, stage, output = sys.argv[1:]
    print(json.dumps(Floor(system, float(acwt), available_cores()).seconds(stage, Path(output))))
