#!/usr/bin/env python3
"""Time each stage beside its Kaldi script, on the same inputs and cores.

Both sides are called as recipes call them, with --cmd run.pl, and take turns. Run it on an idle machine. Beside each
ratio stands how many times its floor our stage takes; see benchmark_floor.py.

RECIPE_DIR needs data/{train,test,lang,lang_test}, the alignments that --earlier-ali names and, for the chosen system S,
exp/S with its graph, exp/S_ali and exp/S_denlats. A stage whose other input is missing, such as audio or a dictionary,
is left out. With data/dev, LM weights are chosen there. Nothing is written into RECIPE_DIR.
"""

import argparse
import json
import os
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

OURS = f"{shlex.quote(sys.executable)} -m kaldi_dt"
DEFAULT_ITERATIONS = 4  # Of train_mmi.sh and train_mpe.sh.
MORE_ITERATIONS = 6


class Case(NamedTuple):
    stage: str
    script: str
    arguments: str  # The output follows them, unless they have {output}.
    judged_by: str = ""  # "model", "baseline", "decode" or "denlats": how the output gets an error rate, if at all.
    copy_of: str = ""  # For a stage that works in place: the directory that the output starts as.
    needs: str = ""  # A file without which the case is left out.
    label: str = ""  # Its name in the table and for --stages, if that is not the stage's.

    @property
    def name(self) -> str:
        return self.label or self.stage

    def command(self, program: str, output: str) -> str:
        if "{output}" in program:  # Kaldi needs other arguments, so its command is given whole.
            return program.replace("{output}", output)
        if "{output}" in self.arguments:
            return f"{program} {self.arguments.replace('{output}', output)}"
        return f"{program} {self.arguments} {output}"


class Timing(NamedTuple):
    seconds: float
    megabytes: float  # Of the largest process: Kaldi runs several at once, so its total is higher.
    processor_seconds: float = 0.0


@dataclass
class Bench:
    """Runs and times commands in `work`, a copy of the recipe."""

    options: argparse.Namespace
    work: Path

    def run(self, command: str, is_repeat: bool = False) -> Timing:
        """Time a shell command in the work folder. A run that had to compile kernels is repeated."""
        with open(self.work / "benchmark.log", "w+", errors="replace") as log:
            started = time.perf_counter()
            process = subprocess.Popen(["bash", "-c", f". ./path.sh; {command}"], cwd=self.work, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - started
            process.returncode = status
            log.seek(0)
            output = log.read()
        if status:
            sys.exit(f"Failed: {command}\n{output[-2000:]}")
        if "Compiling kernels" in output and not is_repeat:
            return self.run(command, is_repeat=True)
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return Timing(seconds, megabytes, usage.ru_utime + usage.ru_stime)

    def time(self, case: Case, programs: list[str], outputs: list[str]) -> list[Timing]:
        """The sides take turns, so that a machine whose speed drifts treats them alike."""
        rounds = []
        for _ in range(self.options.repeats):
            # Kaldi's mkgraph.sh would find half of its work done.
            for output in (*outputs, "data/lang_test/tmp"):
                shutil.rmtree(self.work / output, ignore_errors=True)
            for output in outputs if case.copy_of else ():
                shutil.copytree(self.work / case.copy_of, self.work / output)
            rounds.append([self.run(case.command(*side)) for side in zip(programs, outputs, strict=True)])
        return [Timing(*map(statistics.median, zip(*side, strict=True))) for side in zip(*rounds, strict=True)]

    def error(self, case: Case, output: str) -> float:
        """Both sides' outputs are judged by the same decoder and scorer."""
        system = f"exp/{self.options.system}"
        acwt = f"--acwt {self.options.acwt}"
        if case.judged_by == "denlats":
            self.run(f"{OURS} train-mmi {acwt} data/train data/lang {system}_ali {output} {output}_mmi")
            output += "_mmi"
        model, test = (system, output) if case.judged_by == "decode" else (output, f"{output}/decode_test")
        graph = f"{output if case.judged_by == 'baseline' else system}/graph"
        if case.judged_by == "baseline":
            self.run(f"{OURS} mkgraph data/lang_test {output} {graph}")
        decode = f"{OURS} decode {acwt} --skip-scoring true {graph}"
        scoring = f"--ignore-words {shlex.quote(self.options.ignore_words)} --word-ins-penalty 0.0"
        if case.judged_by != "decode":
            self.run(f"{decode} data/test {test}")
        if (self.work / "data/dev").exists():
            self.run(f"{decode} data/dev {model}/decode_dev")
            scoring += f" --tune-on {model}/decode_dev"
        self.run(f"{OURS} score {scoring} data/test {graph} {test}")
        return json.loads((self.work / test / "results.json").read_text())["score"]["wer"]

    def floor(self, case: Case, output: str) -> float | None:
        """It is measured in a process of its own, since this one's size would count in every later peak."""
        arguments = (Path(__file__).resolve().with_name("benchmark_floor.py"), self.options.system, self.options.acwt)
        command = [sys.executable, *map(str, arguments), case.stage, output]
        return json.loads(subprocess.run(command, cwd=self.work, stdout=subprocess.PIPE, check=True).stdout)

    def measure(self, case: Case) -> None:
        programs = [f"{OURS} {case.stage}"]
        if self.options.kaldi_root:
            programs.append(case.script)
        parent = f"exp/{self.options.system}" if case.judged_by == "decode" else "exp"
        outputs = [f"{parent}/{side}_{case.name}" for side in ("ours", "kaldi")[: len(programs)]]
        timings = self.time(case, programs, outputs)
        least = self.floor(case, outputs[0])
        errors = []
        if case.judged_by and not self.options.skip_errors:
            errors = [self.error(case, output) for output in outputs]
        report(case.name, timings, least, errors)
        if self.options.iterations and case.stage in ("train-mmi", "train-mpe"):
            arguments = f"--num-iters {DEFAULT_ITERATIONS + MORE_ITERATIONS} {case.arguments}"
            longer = self.time(case._replace(arguments=arguments), programs, outputs)
            each = [Timing((b.seconds - a.seconds) / MORE_ITERATIONS, 0) for a, b in zip(timings, longer, strict=True)]
            report("  a further iteration", each, None, [])


def report(name: str, timings: list[Timing], floor: float | None, errors: list[float]) -> None:
    cells = [
        name,
        " / ".join(f"{timing.seconds:.2f}" for timing in timings),
        f"{timings[1].seconds / timings[0].seconds:.1f}" if len(timings) > 1 else "-",
        f"{timings[0].seconds / floor:.1f}" if floor else "-",
        " / ".join(f"{timing.megabytes:.0f}" for timing in timings if timing.megabytes),
        " / ".join(f"{error:.2f}" for error in errors),
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


def data_cases(options: argparse.Namespace, jobs: int) -> list[Case]:
    """The stages before any model."""
    in_place = "{output} {output}/log {output}/data"
    features = f"--cmd run.pl --nj {jobs}"
    oov = shlex.quote((options.recipe_dir / "data/lang/oov.txt").read_text().strip())
    positions = str("_B " in (options.recipe_dir / "data/lang/phones.txt").read_text()).lower()
    lang = f"--position-dependent-phones {positions} data/local/dict {oov} {{output}}/tmp {{output}}"
    lm = "data/local/lm.arpa.gz"
    return [
        Case("perturb-speed", "utils/data/perturb_data_dir_speed_3way.sh", "data/test", needs="data/test/wav.scp"),
        Case("make-mfcc", "steps/make_mfcc.sh", f"{features} {in_place}", "", "data/train", "conf/mfcc.conf"),
        Case("make-fbank", "steps/make_fbank.sh", f"{features} {in_place}", "", "data/train", "conf/fbank.conf"),
        Case("compute-cmvn-stats", "steps/compute_cmvn_stats.sh", in_place, copy_of="data/train"),
        Case("prepare-lang", "utils/prepare_lang.sh", lang, needs="data/local/dict"),
        Case("format-lm", "utils/format_lm.sh", f"data/lang {lm} data/local/dict/lexicon.txt", needs=lm),
    ]


def model_cases(options: argparse.Namespace, jobs: int) -> list[Case]:
    system = f"exp/{options.system}"
    is_adapted = (options.recipe_dir / system / "final.alimdl").exists()
    local = "--cmd run.pl"
    search = f"{local} --acwt {options.acwt} --nj {jobs}"
    without_lattices = f"{local} --acwt {options.acwt} data/train data/lang {system}_ali"
    training = f"{without_lattices} {system}_denlats"
    from_alignments = f"{local} {options.size} data/train data/lang exp/{options.earlier_ali}"
    aligning = f"{local} --nj {jobs} data/train data/lang {system}"
    decoding = f"--skip-scoring true {system}/graph data/test"
    denlats = f"{search} data/train data/lang {system}"
    if is_adapted:
        denlats = f"--transform-dir {system}_ali {denlats}"
        decoding_adapted = f"--transform-dir {system}/kept_transforms {decoding}"
        own = [
            Case("align-fmllr", "steps/align_fmllr.sh", aligning),
            Case("decode-fmllr", "steps/decode_fmllr.sh", f"{search} {decoding}", "decode"),
            Case(
                "decode", "steps/decode.sh", f"{search} {decoding_adapted}", "decode", needs=f"{system}/kept_transforms"
            ),
        ]
    else:
        own = [
            Case("align", "steps/align_si.sh", aligning),
            Case("decode", "steps/decode.sh", f"{search} {decoding}", "decode"),
        ]
    lattices_and_mmi = (
        f"steps/make_denlats.sh {denlats} {{output}}/denlats && "
        f"steps/train_mmi.sh {without_lattices} {{output}}/denlats {{output}}"
    )
    return [
        Case("train-mono", "steps/train_mono.sh", f"{local} --nj {jobs} data/train data/lang", "baseline"),
        Case("train-deltas", "steps/train_deltas.sh", from_alignments, "baseline"),
        Case("train-lda-mllt", "steps/train_lda_mllt.sh", from_alignments, "baseline"),
        Case("train-sat", "steps/train_sat.sh", from_alignments, "baseline"),
        Case("mkgraph", "utils/mkgraph.sh", f"data/lang_test {system}"),
        *own,
        Case("get-ctm", "steps/get_train_ctm.sh", f"{local} data/train data/lang {{output}}", copy_of=f"{system}_ali"),
        Case("make-denlats", "steps/make_denlats.sh", denlats, "denlats"),
        Case("train-mmi", "steps/train_mmi.sh", training, "model"),
        Case("train-mpe", "steps/train_mpe.sh", training, "model"),
        Case("train-pmce", "steps/train_mmi.sh", training, "model"),
        Case("train-pmce", lattices_and_mmi, without_lattices, "model", label="train-pmce-no-lattices"),
    ]


def set_up(options: argparse.Namespace, work: Path) -> None:
    """Kaldi's scripts write into data and model directories, so those are copied; the rest is linked."""
    recipe = options.recipe_dir
    kaldi_root = options.kaldi_root
    for path in recipe.iterdir():
        if path.name not in ("data", "exp", "steps", "utils", "path.sh"):
            (work / path.name).symlink_to(path.resolve())
    system_dirs = [f"exp/{options.system}{suffix}" for suffix in ("", "_ali", "_denlats")]
    for name in {"data", f"exp/{options.earlier_ali}", *system_dirs}:
        if not (recipe / name).is_dir():
            sys.exit(f"{recipe / name} does not exist. Give another recipe, --system or --earlier-ali.")
        shutil.copytree(
            recipe / name,
            work / name,
            copy_function=shutil.copyfile,
            ignore=shutil.ignore_patterns("decode*"),
        )
    for path in (recipe / system_dirs[0]).glob("decode_test/trans.*"):
        kept = work / system_dirs[0] / "kept_transforms"
        kept.mkdir(exist_ok=True)
        shutil.copyfile(path, kept / path.name)
        shutil.copyfile(path.with_name("num_jobs"), kept / "num_jobs")
    for folder, _, _ in os.walk(work):
        os.chmod(folder, 0o755)
    lines = ["export OPENBLAS_NUM_THREADS=1"]
    if kaldi_root:
        for name in ("steps", "utils"):
            (work / name).symlink_to(kaldi_root / "egs/wsj/s5" / name)
        folders = [work / "utils", kaldi_root / "tools/openfst/bin", *sorted(kaldi_root.glob("src/*bin"))]
        lines.append(f"export LC_ALL=C PATH={shlex.quote(':'.join(map(str, folders)))}:$PATH")
    (work / "path.sh").write_text("\n".join(lines) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recipe_dir", type=Path)
    parser.add_argument("--kaldi-root", type=lambda text: Path(text).resolve(), help="a built Kaldi")
    parser.add_argument("--system", default="tri1")
    parser.add_argument("--acwt", type=float, default=0.1)
    parser.add_argument("--ignore-words", default="")
    parser.add_argument("--size", default="1000 6000", help="leaves and Gaussians for the triphone stages")
    parser.add_argument("--earlier-ali", default="mono_ali", help="the alignments in exp/ that those start from")
    parser.add_argument("--skip-errors", action="store_true", help="only time the stages, and decode nothing more")
    parser.add_argument("--stages", help="only these, with commas between")
    parser.add_argument("--repeats", type=int, default=3, help="report the median of this many runs")
    parser.add_argument("--iterations", action="store_true", help="also time a further iteration of MMI and MPE")
    options = parser.parse_args()
    if options.kaldi_root and not (options.kaldi_root / "src/gmmbin/gmm-latgen-faster").exists():
        print(f"{options.kaldi_root} has no built Kaldi.")
        options.kaldi_root = None
    if not options.recipe_dir.is_dir():
        parser.error(f"{options.recipe_dir} is not a directory")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    print(
        f"{cores} cores. " + ("Each cell is ours / Kaldi's." if options.kaldi_root else "Without Kaldi: our side only.")
    )
    print("\n| stage | seconds | times as fast | times the floor | peak MB | test error % |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as work:
        set_up(options, Path(work))
        bench = Bench(options, Path(work))
        for case in [*data_cases(options, cores), *model_cases(options, cores)]:
            if Path(work, case.needs).exists() and (not options.stages or case.name in options.stages.split(",")):
                bench.measure(case)


if __name__ == "__main__":
    main()
