#!/usr/bin/env python3
"""Train every criterion with its defaults on systems of a recipe, and print a table of their errors.

Run it inside the recipe directory, which needs data/{train,dev,test,lang} and, for each system S,
exp/S/graph, exp/S_ali and exp/S_denlats. An adapted system is decoded with the transforms in exp/S/decode_*, where
there are any. It writes only to a temporary folder. The rows of --networks need PyTorch.
"""

import argparse
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import kaldi_dt

TRAIN_ONE_IN = 5  # The share of the training data that is decoded.
# The stage, whether it gets lattices, and its options.
METHODS: dict[str, tuple[str, bool, dict[str, Any]]] = {
    "ML": ("train_mmi", True, {"num_iters": 0}),
    "string MCE": ("train_mce", True, {"competitors": "nbest"}),
    "lattice MCE": ("train_mce", True, {}),
    "MMI": ("train_mmi", True, {}),
    "boosted MMI": ("train_mmi", True, {"boost": 0.1}),
    "MPE": ("train_mpe", True, {}),
    "P-MCE, paper": ("train_pmce", True, {"preset": "paper"}),
    "P-MCE": ("train_pmce", True, {}),
    "P-MCE, no lattices": ("train_pmce", False, {}),
}
NETWORK = "network"
NETWORK_PMCE = "network, then P-MCE"


def training_sample(folder: Path) -> Path:
    folder.mkdir()
    shutil.copyfile("data/train/cmvn.scp", folder / "cmvn.scp")
    for name in ("feats.scp", "text", "utt2spk"):
        lines = Path("data/train", name).read_bytes().splitlines(keepends=True)
        (folder / name).write_bytes(b"".join(lines[::TRAIN_ONE_IN]))
    return folder


def train(system: str, method: str, work: Path, acwt: float) -> None:
    """Write the model to work/METHOD."""
    data = ("data/train", "data/lang")
    if method == NETWORK:
        kaldi_dt.train_nnet(*data, f"exp/{system}_ali", work / method)
    elif method == NETWORK_PMCE:
        kaldi_dt.align(*data, work / NETWORK, work / "network_ali")
        kaldi_dt.train_pmce(*data, work / "network_ali", work / method, acwt=acwt)
    else:
        stage, needs_lattices, settings = METHODS[method]
        lattices = [f"exp/{system}_denlats"] if needs_lattices else []
        getattr(kaldi_dt, stage)(*data, f"exp/{system}_ali", *lattices, work / method, acwt=acwt, **settings)


def evaluate(system: str, exp: Path, sample: Path, options: argparse.Namespace) -> list[str]:
    """The cells for the errors and the LM weight, which is chosen on dev."""
    graph = f"exp/{system}/graph"
    sweep = {"min_lmwt": options.min_lmwt, "max_lmwt": options.max_lmwt, "word_ins_penalty": options.penalties}
    acwt = options.decode_acwt or options.acwt
    scores = {}
    for part, data in (("dev", Path("data/dev")), ("train", sample), ("test", Path("data/test"))):
        more: dict[str, Any] = sweep if part == "dev" else {"tune_on": exp / "dev"}
        adapted = Path(f"exp/{system}_ali" if part == "train" else f"exp/{system}/decode_{part}")
        transforms = adapted if (adapted / "trans.1").exists() else ""
        kaldi_dt.decode(graph, data, exp / part, acwt=acwt, transform_dir=transforms, skip_scoring=True)
        scores[part] = kaldi_dt.score(data, graph, exp / part, ignore_words=options.ignore_words, **more)
    test = scores["test"]
    rates = [f"{scores[part]['wer']:.2f}" for part in ("train", "dev")]
    return [*rates, f"{test['wer']:.2f} ({test['errors']})", str(test["lmwt"])]


def interval(system: str, exp: Path, baseline: Path, ignore_words: str) -> str:
    """The change in test errors. It is empty for the baseline, and for the rows above it."""
    if exp == baseline or not baseline.exists():
        return ""
    inputs = ("data/test", f"exp/{system}/graph", exp / "test")
    score = kaldi_dt.score(*inputs, ignore_words=ignore_words, tune_on=exp / "dev", baseline=baseline / "test")
    return "{low:+.2f} to {high:+.2f}".format(**score["baseline"])


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("systems", nargs="+")
    parser.add_argument("--acwt", type=float, default=0.1)
    parser.add_argument("--decode-acwt", type=float, help="if decoding is to use another scale than training")
    parser.add_argument("--ignore-words", default="")
    parser.add_argument("--min-lmwt", type=int, default=1)
    parser.add_argument("--max-lmwt", type=int, default=20)
    parser.add_argument("--penalties", default="0.0", help="the insertion penalties to choose from on dev")
    parser.add_argument("--only", default="", help="beside ML, only the criteria whose name matches this expression")
    parser.add_argument("--against", choices=list(METHODS), help="also compare the later rows with this criterion")
    parser.add_argument("--networks", action="store_true", help="also train a network, and then P-MCE on it")
    options = parser.parse_args()
    baselines = ["ML", options.against] if options.against else ["ML"]
    methods = [method for method in METHODS if method in baselines or re.search(options.only, method)]
    if options.networks:
        methods += [NETWORK, NETWORK_PMCE]
    headings = ["start", "criterion", "train", "dev", "test (errors)", "LM weight"]
    headings += [f"test minus {baseline}, 95%" for baseline in baselines]
    print_row(*headings)
    print("|---" * len(headings) + "|")
    for system in options.systems:
        with tempfile.TemporaryDirectory() as folder:
            work = Path(folder)
            sample = training_sample(work / "sample")
            for method in methods:
                train(system, method, work, options.acwt)
                errors = evaluate(system, work / method, sample, options)
                changes = [interval(system, work / method, work / name, options.ignore_words) for name in baselines]
                print_row(system, method, *errors, *changes)


if __name__ == "__main__":
    main()
