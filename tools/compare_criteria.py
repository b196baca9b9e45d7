#!/usr/bin/env python3
"""Train every criterion with its defaults on systems of a recipe, and print a table of their errors.

Run it inside the recipe directory, which needs data/{train,dev,test,lang} and, for each system S,
exp/S/graph, exp/S_ali and exp/S_denlats. An adapted system is decoded with the transforms in exp/S/decode_*, where
there are any. It writes only to a temporary folder.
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


def training_sample(folder: Path) -> Path:
    folder.mkdir()
    shutil.copyfile("data/train/cmvn.scp", folder / "cmvn.scp")
    for name in ("feats.scp", "text", "utt2spk"):
        lines = Path("data/train", name).read_bytes().splitlines(keepends=True)
        (folder / name).write_bytes(b"".join(lines[::TRAIN_ONE_IN]))
    return folder


def row(system: str, method: str, work: Path, sample: Path, options: argparse.Namespace) -> str:
    """Train one system by one method, and return its row of the table."""
    stage, needs_lattices, settings = METHODS[method]
    exp = work / method
    graph = f"exp/{system}/graph"
    inputs = ["data/train", "data/lang", f"exp/{system}_ali"]
    if needs_lattices:
        inputs.append(f"exp/{system}_denlats")
    getattr(kaldi_dt, stage)(*inputs, exp, acwt=options.acwt, **settings)
    sweep = {"min_lmwt": options.min_lmwt, "max_lmwt": options.max_lmwt, "word_ins_penalty": options.penalties}
    acwt = options.decode_acwt or options.acwt
    scores = {}
    for part, data in (("dev", Path("data/dev")), ("train", sample), ("test", Path("data/test"))):
        more: dict[str, Any] = sweep if part == "dev" else {"tune_on": exp / "dev"}
        if part == "test" and method != "ML":
            more["baseline"] = work / "ML/test"
        adapted = Path(f"exp/{system}_ali" if part == "train" else f"exp/{system}/decode_{part}")
        transforms = adapted if (adapted / "trans.1").exists() else ""
        kaldi_dt.decode(graph, data, exp / part, acwt=acwt, transform_dir=transforms, skip_scoring=True)
        scores[part] = kaldi_dt.score(data, graph, exp / part, ignore_words=options.ignore_words, **more)
    test = scores["test"]
    interval = "{low:+.2f} to {high:+.2f}".format(**test["baseline"]) if "baseline" in test else ""
    errors = f"{scores['train']['wer']:.2f} | {scores['dev']['wer']:.2f} | {test['wer']:.2f} ({test['errors']})"
    return f"| {system} | {method} | {errors} | {test['lmwt']} | {interval} |"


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
    options = parser.parse_args()
    print("| start | criterion | train | dev | test (errors) | LM weight | test minus ML, 95% |\n" + "|---" * 7 + "|")
    for system in options.systems:
        with tempfile.TemporaryDirectory() as folder:
            sample = training_sample(Path(folder, "sample"))
            for method in METHODS:
                if method == "ML" or re.search(options.only, method):
                    print(row(system, method, Path(folder), sample, options), flush=True)


if __name__ == "__main__":
    main()
