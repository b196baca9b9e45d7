#!/usr/bin/env python3
"""Compare word boundaries with TIMIT's own marks, for force-align and for the other aligners that are installed.

TIMIT is a folder with a subfolder for each speaker, with .wav and .wrd files. Each aligner that can be trained is
trained on those recordings alone. `pip install viter pocketsphinx` adds the others.
With --mfa-model, force-align and `mfa align`, which must be on the PATH, get that model, and nothing is trained.
"""

import argparse
import importlib.util
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from praatio import textgrid

import kaldi_dt
from kaldi_dt.io.corpora.lexicons import read_lexicon

RATE = 16000
NEAR = 0.02  # Seconds.
Times = dict[str, list[tuple[float, float]]]  # For each recording, the start and end of each word.


def make_corpus(timit: Path, words: set[str], corpus: Path) -> Times:
    """Write audio and transcripts of the recordings whose words are all known, and return their marks."""
    marks = {}
    for path in sorted(timit.glob("*/*.wrd")):
        rows = [line.split() for line in path.read_text().splitlines()]
        if words.issuperset(word for _, _, word in rows):
            name = f"{path.parent.name}/{path.parent.name}_{path.stem}"
            (corpus / name).parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(corpus / f"{name}.wav", soundfile.read(path.with_suffix(".wav"), dtype="int16")[0], RATE)
            (corpus / f"{name}.txt").write_text(" ".join(word for _, _, word in rows))
            marks[name] = [(int(start) / RATE, int(end) / RATE) for start, end, _ in rows]
    return marks


def times_in(folder: Path) -> Times:
    """The word times of a folder of TextGrids."""
    times = {}
    for path in folder.glob("*/*.TextGrid"):
        tier = textgrid.openTextgrid(str(path), includeEmptyIntervals=False).getTier("words")
        times[f"{path.parent.name}/{path.stem}"] = [(word.start, word.end) for word in tier.entries]
    return times


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def ours(model: Path, lexicon: Path | None, corpus: Path, out: Path) -> Times:
    run(sys.executable, "-m", "kaldi_dt", "force-align", "--lexicon", lexicon or "", model, corpus, out)
    return times_in(out)


def mfa(model: Path, lexicon: Path, corpus: Path, out: Path) -> Times:
    work = ("--temporary_directory", out.with_suffix(".tmp"))
    run("mfa", "align", "--no_use_mp", "--num_jobs", 1, *work, corpus, lexicon, model, out)
    return times_in(out)


def viter(model: Path, corpus: Path, lexicon: Path, out: Path) -> Times:
    run(Path(sys.executable).with_name("viter"), "align", corpus, model, "--dict", lexicon, "-o", out)
    return times_in(out)


def pocketsphinx(corpus: Path, lexicon: Path) -> Times:
    """With its own English model."""
    from pocketsphinx import Decoder

    decoder = Decoder(samprate=RATE, lm=None, bestpath=False, loglevel="FATAL")
    for entry in read_lexicon(lexicon).pronunciations:
        if not decoder.lookup_word(entry.word):
            decoder.add_word(entry.word, " ".join(phone.rstrip("012") for phone in entry.phones))
    times = {}
    for path in corpus.glob("*/*.wav"):
        decoder.set_align_text(path.with_suffix(".txt").read_text())
        decoder.start_utt()
        decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
        decoder.end_utt()
        words = [each for each in decoder.seg() or () if each.word[0] not in "<[("]
        times[f"{path.parent.name}/{path.stem}"] = [(w.start_frame / 100, (w.end_frame + 1) / 100) for w in words]
    return times


def row(name: str, align: Callable[[], Times], marks: Times) -> str:
    """Both ends of every word count. A recording that got other words than it has counts as failed."""
    started = sum(os.times()[:4])
    times = align()
    seconds = sum(os.times()[:4]) - started
    done = [key for key in marks if len(times.get(key, ())) == len(marks[key])]
    errors = np.abs(np.concatenate([np.subtract(times[key], marks[key]) for key in done]))
    near = np.mean(errors <= NEAR + 1e-9)
    return f"| {name} | {1000 * errors.mean():.1f} | {100 * near:.1f} | {len(marks) - len(done)} | {seconds:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("timit", type=Path)
    parser.add_argument("lexicon", type=Path, help="in ARPAbet, such as CMUdict")
    parser.add_argument("--model", type=Path, help="a further model of ours, trained on other speech")
    parser.add_argument(
        "--mfa-model", type=Path, help="a zip of the Montreal Forced Aligner's, in the lexicon's phones"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        corpus, lexicon = work / "corpus", work / "lexicon.txt"
        entries = read_lexicon(options.lexicon).pronunciations
        marks = make_corpus(options.timit, {entry.word.lower() for entry in entries}, corpus)
        said = {word for path in corpus.glob("*/*.txt") for word in path.read_text().split()}
        lines = [f"{word}\t{' '.join(entry.phones)}\n" for entry in entries if (word := entry.word.lower()) in said]
        lexicon.write_text("".join(lines))
        print(f"{len(marks)} recordings, {sum(map(len, marks.values()))} words.\n")
        print("| aligner | mean error, ms | within 20 ms, % | failed | processor seconds |\n" + "|---" * 5 + "|")

        if zipped := options.mfa_model:  # Both get the whole lexicon, with any probabilities.
            print(row("mfa align", lambda: mfa(zipped, options.lexicon, corpus, work / "m"), marks), flush=True)
            print(row("force-align", lambda: ours(zipped, options.lexicon, corpus, work / "a"), marks))
            return
        model = Path(kaldi_dt.train(corpus, work / "own", lexicon=lexicon)["model"])
        print(row("force-align, trained on these", lambda: ours(model, None, corpus, work / "a"), marks), flush=True)
        if options.model:
            print(row("force-align, --model", lambda: ours(options.model, lexicon, corpus, work / "b"), marks))
        if importlib.util.find_spec("pocketsphinx"):
            print(row("pocketsphinx", lambda: pocketsphinx(corpus, lexicon), marks), flush=True)
        if importlib.util.find_spec("viter"):  # Without a GPU, its training takes many minutes.
            run(Path(sys.executable).with_name("viter"), "train", corpus, "--dict", lexicon, "-o", work / "m.viter")
            print(row("viter, trained on these", lambda: viter(work / "m.viter", corpus, lexicon, work / "c"), marks))


if __name__ == "__main__":
    main()
