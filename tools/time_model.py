#!/usr/bin/env python3
"""Time transcribing and aligning with an exported model: one short file, a data dir, and all of that as one recording.

The data dir's wav.scp must name one audio file for each utterance, all at one rate. Run it on an idle machine.
"""

import argparse
import shlex
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import soundfile
from benchmark import OURS, Bench

import kaldi_dt
from kaldi_dt.io.kaldi.text import read_keyed

SHORT_SECONDS = 3.5  # The short file is the one nearest to this length.
Speech = list[tuple[Path, str]]  # Each recording with its words.


def read_speech(data: Path) -> Speech:
    texts = read_keyed(data / "text")
    return [(Path(path), texts[key]) for key, path in read_keyed(data / "wav.scp").items()]


def write_joined(speech: Speech, folder: Path) -> None:
    """One recording of all the speech, beside its transcript."""
    folder.mkdir()
    with soundfile.SoundFile(folder / "all.wav", "w", soundfile.info(speech[0][0]).samplerate, 1) as joined:
        for path, _ in speech:
            joined.write(soundfile.read(path, dtype="int16")[0])
    (folder / "all.txt").write_text(" ".join(text for _, text in speech))


def time_command(bench: Bench, label: str, *arguments: object) -> None:
    """It runs in the current directory, from which the paths in a wav.scp start."""
    command = f"rm -rf out; cd {shlex.quote(str(Path.cwd()))}; {OURS} {shlex.join(map(str, arguments))}"
    timings = [bench.run(command) for _ in range(bench.options.repeats)]
    seconds = statistics.median(timing.seconds for timing in timings)
    print(f"| {label} | {seconds:.2f} | {max(timing.megabytes for timing in timings):.0f} |", flush=True)


def time_call(label: str, call: Callable[[], object], repeats: int) -> None:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - started)
    print(f"| {label} | {statistics.median(seconds):.3f} | |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=3, help="report the median of this many runs")
    options = parser.parse_args()
    speech = read_speech(options.data)
    seconds = {path: soundfile.info(path).duration for path, _ in speech}
    short, words = min(speech, key=lambda pair: abs(seconds[pair[0]] - SHORT_SECONDS))
    one = f"a file of {seconds[short]:.1f} s"
    whole = f"{sum(seconds.values()) / 60:.0f} minutes"
    print("| task | seconds | peak MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        (work / "path.sh").touch()
        bench = Bench(options, work)
        write_joined([(short, words)], work / "short")
        write_joined(speech, work / "joined")
        time_command(bench, f"`transcribe`, {one}", "transcribe", options.model, short)
        corpora = {
            one: work / "short",
            f"{whole} in {len(speech)} files": options.data,
            f"{whole} in one recording": work / "joined",
        }
        for label, corpus in corpora.items():
            time_command(bench, f"`force-align`, {label}", "force-align", options.model, corpus, work / "out")
    # Last, since this process's size would count in every later command's peak.
    model = kaldi_dt.load(options.model)
    time_call(f"`transcribe` on a loaded model, {one}", lambda: model.transcribe(short), options.repeats)
    time_call(f"`align` on a loaded model, {one}", lambda: model.align(short, words), options.repeats)


if __name__ == "__main__":
    main()
