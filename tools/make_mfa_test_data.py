#!/usr/bin/env python3
"""Make tests/data/mfa: the Montreal Forced Aligner trains on the tiny corpus, and aligns its test set.

Run it with the `bin` of that program's conda environment on the PATH, and with our own Python.
"""

import argparse
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from praatio import textgrid

from kaldi_dt.features.resampling import resample

DATA = Path(__file__).resolve().parents[1] / "tests/data"
TINY, OUT = DATA / "tiny", DATA / "mfa"
RATE = 16000  # The only one that it computes features at.
ANALYSED = "tef1/tef1-00.wav"
CONFIG = """
features: {use_pitch: true, use_voicing: true, high_frequency: 3800}
training:
  - monophone: {num_iterations: 20, max_gaussians: 100}
  - triphone: {num_iterations: 12, num_leaves: 50, max_gaussians: 120}
  - lda: {num_iterations: 12, num_leaves: 50, max_gaussians: 120, lda_dimension: 20}
  - sat: {num_iterations: 14, num_leaves: 50, max_gaussians: 120}
  - pronunciation_probabilities: {subset: 0}
"""
# By default a phone may last a single frame, which so little speech cannot keep in check. AH and V stay so.
TOPOLOGY = "".join(f"'{phone}': {{min_states: 3, max_states: 3}}\n" for phone in ("AY", "F", "M", "N", "S"))
FEATURES = """
import sys, numpy
from kalpy.data import Segment
from kalpy.models import AcousticModel
numpy.save(sys.argv[3], AcousticModel(sys.argv[1]).generate_features(Segment(sys.argv[2])).numpy())
"""


def write_corpus(data: Path, folder: Path) -> None:
    """A folder for each speaker. We resample, so that both programs see the same samples."""
    for line in (data / "text").read_text().splitlines():
        key, text = line.split(maxsplit=1)
        path = folder / key.partition("-")[0] / f"{key}.wav"
        path.parent.mkdir(parents=True, exist_ok=True)
        samples, rate = soundfile.read(TINY / f"wav/{key}.wav", dtype="int16")
        soundfile.write(path, np.rint(resample(samples, rate, RATE)).astype(np.int16), RATE)
        path.with_suffix(".lab").write_text(text.lower())


def tiers_of(path: Path) -> dict[str, list[tuple[float, float, str]]]:
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=False)
    return {name: list(map(tuple, grid.getTier(name).entries)) for name in grid.tierNames}


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)

        def run(*command: object) -> None:
            subprocess.run(list(map(str, command)), check=True, cwd=work, env=os.environ | {"MFA_ROOT_DIR": folder})

        for part in ("train", "test"):
            write_corpus(TINY / "data" / part, work / "corpora" / part)
        entries = [line.split(maxsplit=1) for line in (TINY / "data/local/dict/lexicon.txt").read_text().splitlines()]
        (work / "tiny.dict").write_text("".join(f"{word.lower()}\t{phones}\n" for word, phones in entries[1:]))
        (work / "config.yaml").write_text(CONFIG)
        (work / "topology.yaml").write_text(TOPOLOGY)
        configured = ("--config_path", "config.yaml", "--topology_path", "topology.yaml")
        alone = ("--no_use_mp", "--num_jobs", 1)
        run("mfa", "train", *alone, *configured, "corpora/train", "tiny.dict", work / "out/tiny.zip")
        run("mfa", "align", *alone, "corpora/test", "out/tiny.dict", "out/tiny.zip", "grids")
        shutil.unpack_archive(work / "out/tiny.zip", work / "unpacked")
        python = Path(shutil.which("mfa") or "").with_name("python")
        run(python, "-c", FEATURES, "unpacked/tiny", f"corpora/test/{ANALYSED}", "out/features.npy")

        OUT.mkdir(exist_ok=True)
        for name in ("tiny.zip", "tiny.dict", "features.npy"):
            shutil.copyfile(work / "out" / name, OUT / name)
        grids = {path.stem: tiers_of(path) for path in sorted(work.glob("grids/*/*.TextGrid"))}
        (OUT / "alignments.json").write_text(f"{json.dumps(grids)}\n")


if __name__ == "__main__":
    main()
