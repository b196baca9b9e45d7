#!/usr/bin/env python3
"""Time and peak memory as the corpus, the model, the vocabulary and the utterance grow.

RECIPE_DIR needs data/{train,test,lang,lang_test} and, for the system S, exp/S with its graph, exp/S_ali and
exp/S_denlats. Nothing is written into it. Large inputs are copies under new keys, or made up: they cost what real
ones would, but their error rates mean nothing.
"""

import argparse
import random
import shlex
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from benchmark import OURS, Bench, set_up

import kaldi_dt
from kaldi_dt.acoustic.gmm import DiagGmms

TEN_MINUTES = 60_000
_COPIES_FOR_TREE = 3  # A small corpus has too few frames for so many leaves.
_ARCHIVES: list[tuple[str, Any, Any]] = [
    ("ali.{}.gz", kaldi_dt.read_alignments, kaldi_dt.write_alignments),
    ("lat.{}.gz", kaldi_dt.read_lattices, kaldi_dt.write_lattices),
    ("trans.{}", kaldi_dt.read_features, kaldi_dt.write_features),
]


def table(path: Path) -> dict[str, str]:
    return dict([*line.split(maxsplit=1), ""][:2] for line in path.read_text().splitlines())


def write_table(path: Path, rows: dict[str, str]) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(f"{key} {value}\n" for key, value in rows.items()))


def copy_data(work: Path, part: str, copies: int, name: str) -> None:
    """Copy a data dir's utterances and speakers under new keys."""
    for file in ("feats.scp", "cmvn.scp", "text", "utt2spk", "wav.scp"):
        if (work / "data" / part / file).exists():
            rows = table(work / "data" / part / file).items()
            copied = {
                f"{n:03}-{key}": f"{n:03}-{value}" if file == "utt2spk" else value
                for n in range(copies)
                for key, value in rows
            }
            write_table(work / "data" / name / file, copied)


def multiply(work: Path, system: str, copies: int) -> str:
    """Copy the training data, alignments, transforms and lattices. Returns the directories for training."""
    copy_data(work, "train", copies, f"x{copies}")
    for kind in ("ali", "denlats"):
        source = work / f"exp/{system}_{kind}"
        target = work / f"exp/x{copies}_{kind}"
        shutil.copytree(
            source, target, ignore=shutil.ignore_patterns("*.gz", "trans.*", "num_jobs"), dirs_exist_ok=True
        )
        for pattern, read, write in _ARCHIVES:
            archives: list[Any] = [list(read(path)) for path in sorted(source.glob(pattern.format("*")))]
            for job, (n, entries) in enumerate(((n, entries) for n in range(copies) for entries in archives), 1):
                write(target / pattern.format(job), [(f"{n:03}-{key}", value) for key, value in entries])
    return f"data/x{copies} data/lang exp/x{copies}_ali"


def measure(bench: Bench, label: str, stage: str, arguments: str) -> None:
    if stage in bench.options.skip:
        return
    options = []
    if stage in ("train-sat", "train-pmce"):
        options.append(f"--cmd {shlex.quote(bench.options.cmd)}")
    if stage not in ("mkgraph", "force-align"):
        options.append(f"--max-memory {bench.options.max_memory}")
    if stage in ("train-pmce", "train-mmi", "make-denlats", "decode"):
        options.append(f"--acwt {bench.options.acwt}")
    if stage in ("decode", "decode-fmllr"):
        options.append("--skip-scoring true")
    timing = bench.run(" ".join([OURS, stage, *options, arguments]))
    print(
        f"| {label} | {stage} | {timing.seconds:.1f} | {timing.processor_seconds:.1f} | {timing.megabytes:.0f} |",
        flush=True,
    )


def four_stages(bench: Bench, label: str, training: str, model: str, denlats: str, decoded: str) -> None:
    """Without `denlats`, the ones made here are used."""
    data = training.split()[0]
    name = label.split()[0].replace(",", "")
    measure(bench, label, "make-denlats", f"{data} data/lang {model} exp/{name}_lats")
    for stage in ("train-mmi", "train-pmce"):
        measure(bench, label, stage, f"{training} {denlats or f'exp/{name}_lats'} exp/{name}_{stage}")
    measure(bench, label, "decode", f"{model}/graph {decoded} {model}/decode_{name}")


def more_data(bench: Bench, system: str) -> None:
    for copies in (1, bench.options.copies):
        training = multiply(bench.work, system, copies)
        four_stages(bench, f"{copies} times", training, f"exp/{system}", f"exp/x{copies}_denlats", f"data/x{copies}")


def more_speakers(bench: Bench, system: str) -> None:
    """The stages of an adapted system. The passes of training are fixed in number, so that the times compare."""
    model = f"exp/{system}"
    bench.run(f"{OURS} export-model --mfcc-config conf/mfcc.conf {model} data/lang exp/exported")
    for copies in (1, bench.options.copies):
        label = f"{copies} times"
        training = multiply(bench.work, system, copies)
        test = f"test_x{copies}"
        copy_data(bench.work, "test", copies, test)
        measure(bench, label, "train-sat", f"{bench.options.size} {training} exp/sat_x{copies}")
        measure(bench, label, "train-pmce", f"--num-iters 2 {training} exp/pmce_x{copies}")
        measure(bench, label, "train-nnet", f"--num-epochs 1 --hidden-dim 384 {training} exp/nnet_x{copies}")
        measure(bench, label, "decode-fmllr", f"{model}/graph data/{test} {model}/decode_x{copies}")
        measure(bench, label, "force-align", f"exp/exported data/{test} exp/aligned_x{copies}")


def large_model(bench: Bench, system: str, pdfs: int = 4000, gaussians: int = 100_000) -> None:
    """A tree grown on the real data, with each Gaussian copied and moved a little."""
    rough = f"--num-iters 3 --realign-iters '' --cluster-thresh 0 {pdfs} {pdfs}"
    bench.run(f"{OURS} train-deltas {rough} {multiply(bench.work, system, _COPIES_FOR_TREE)} exp/large")
    bench.run(f"{OURS} align data/train data/lang exp/large exp/large_ali")
    model = kaldi_dt.read_model(bench.work / "exp/large/final.mdl")
    gmms = model.gmms
    each = round(gaussians / len(model.gmms.weights))
    weights, means, variances = (np.repeat(part, each, axis=0) for part in (gmms.weights, gmms.means, gmms.variances))
    means += 0.2 * np.sqrt(variances) * np.random.default_rng(0).standard_normal(means.shape)
    large = DiagGmms.from_moments(gmms.offsets * each, weights / each, means, variances)
    kaldi_dt.write_model(bench.work / "exp/large/final.mdl", kaldi_dt.Model(model.transitions, large))
    shutil.copyfile(bench.work / "exp/large/final.mdl", bench.work / "exp/large_ali/final.mdl")
    bench.run(f"{OURS} mkgraph data/lang_test exp/large exp/large/graph")
    label = f"{large.num_pdfs:,} pdfs, {len(weights):,} Gaussians"
    four_stages(bench, label, "data/train data/lang exp/large_ali", "exp/large", "", "data/test")


def large_vocabulary(bench: Bench, system: str, size: int = 20_000) -> None:
    """Words are runs of the training text's words, and the bigram is from that text cut at random."""
    work = bench.work
    generator = random.Random(0)
    spelling = table(work / "data/local/dict/lexicon.txt")
    lines = [[word for word in line.split() if word in spelling] for line in table(work / "data/train/text").values()]
    words: dict[str, str] = {}
    sentences: dict[str, str] = {}
    while len(words) < size:
        line = generator.choice(lines)
        cut = []
        while line:
            length = generator.randint(2, 6)
            run, line = line[:length], line[length:]
            cut.append("+".join(run))
            words[cut[-1]] = " ".join(spelling[word] for word in run)
        sentences[f"s{len(sentences)}"] = " ".join(cut)
    shutil.copytree(work / "data/local/dict", work / "data/dict_words", ignore=shutil.ignore_patterns("lexicon*"))
    write_table(work / "data/dict_words/lexicon.txt", spelling | words)
    write_table(work / "data/sentences", sentences)
    positions = str("_B " in (work / "data/lang/phones.txt").read_text()).lower()
    oov = (work / "data/lang/oov.txt").read_text().strip()
    bench.run(f"{OURS} prepare-lang --position-dependent-phones {positions} data/dict_words '{oov}' data/words")
    bench.run(f"{OURS} format-lm data/words data/sentences data/words_test")
    label = f"{len(words):,} words"
    measure(bench, label, "mkgraph", f"data/words_test exp/{system} exp/{system}/words")
    measure(bench, label, "decode", f"exp/{system}/words data/test exp/{system}/decode_words")


def long_utterance(bench: Bench, system: str) -> None:
    work = bench.work
    keys = []
    feats: list[Any] = []
    with_paths = {k: v if v.startswith("/") else f"{work}/{v}" for k, v in table(work / "data/train/feats.scp").items()}
    write_table(work / "data/absolute.scp", with_paths)
    for key, matrix in kaldi_dt.read_features(work / "data/absolute.scp"):
        if sum(map(len, feats)) < TEN_MINUTES:
            feats.append(matrix)
            keys.append(key)
    text = table(work / "data/train/text")
    long = work / "data/long"
    write_table(long / "text", {"long": " ".join(text[key] for key in keys)})
    write_table(long / "utt2spk", {"long": "long"})
    kaldi_dt.write_features(f"ark,scp:{long}/feats.ark,{long}/feats.scp", {"long": np.concatenate(feats)})
    bench.run(f"{OURS} compute-cmvn-stats data/long")
    label = "ten minutes in one"
    measure(bench, label, "align", f"data/long data/lang exp/{system} exp/long_ali")
    four_stages(bench, label, "data/long data/lang exp/long_ali", f"exp/{system}", "", "data/long")


def main() -> None:
    trials = {"data": more_data, "model": large_model, "words": large_vocabulary, "utterance": long_utterance}
    usual = list(trials)
    trials["adapted"] = more_speakers
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recipe_dir", type=Path)
    parser.add_argument("--system", default="tri1")
    parser.add_argument("--acwt", type=float, default=0.1)
    parser.add_argument("--max-memory", type=int, default=4096)
    parser.add_argument("--copies", type=int, default=10)
    parser.add_argument(
        "--trials", nargs="+", choices=list(trials), default=usual, help="`adapted` is for such a system"
    )
    parser.add_argument("--size", default="2500 15000", help="leaves and Gaussians for train-sat")
    parser.add_argument("--cmd", default="local", help="for train-sat and train-pmce, such as slurm")
    parser.add_argument("--skip", nargs="+", default=[], help="stages that are not to be measured")
    parser.set_defaults(kaldi_root=None)  # What the benchmark's set_up also asks for.
    options = parser.parse_args()
    options.earlier_ali = f"{options.system}_ali"
    print("| input | stage | seconds | processor seconds | peak MB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as work:
        set_up(options, Path(work))
        for name in options.trials:
            trials[name](Bench(options, Path(work)), options.system)


if __name__ == "__main__":
    main()
