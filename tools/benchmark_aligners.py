#!/usr/bin/env python3
"""Compare boundaries with TIMIT's own marks, by score-alignments, for force-align and the aligners that are installed.

TIMIT is a folder with a subfolder for each speaker, with .wav, .wrd and .phn files. Each aligner that can be trained is
trained on those recordings alone. The Montreal Forced Aligner is used if `mfa` is on the PATH, as conda-forge's
montreal-forced-aligner puts it, and pocketsphinx if it is installed. The last rows are of the speakers after the first
two, whose marks `train` then gets. With --mfa-model, force-align and `mfa align` get that, and nothing is trained.
"""

import argparse
import importlib.util
import io
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import soundfile

import kaldi_dt
from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.corpora.textgrid_writing import tiers_as_textgrid
from kaldi_dt.io.corpora.tiers import Labelled

RATE = 16000
MARKED_SPEAKERS = 2
SILENCES = ("h#", "pau", "epi")
CLOSURES = {"bcl": "b", "dcl": "d jh", "gcl": "g", "kcl": "k", "pcl": "p", "tcl": "t ch"}
ARPABET = {"ax": "ah", "ax-h": "ah", "axr": "er", "ix": "ih", "ux": "uw", "hv": "hh", "nx": "n", "eng": "ng"}
HEADINGS = "aligner | words: mean error, ms | within 20 ms, % | phones: ms | % | inside words: % | words lost | seconds"


def marks_in(path: Path) -> list[Labelled]:
    rows = (line.split() for line in path.read_text().splitlines())
    return [(int(start) / RATE, int(end) / RATE, label) for start, end, label in rows]


def as_in_lexicon(phones: list[Labelled]) -> list[Labelled]:
    """A closure is part of its stop, and a glottal stop of the sound after it."""
    joined: list[Labelled] = []
    for start, end, label in phones:
        if (
            joined
            and label not in SILENCES
            and (joined[-1][2] == "q" or label in CLOSURES.get(joined[-1][2], "").split())
        ):
            start = joined.pop()[0]
        joined.append((start, end, label))
    names = ARPABET | {closure: stops[0] for closure, stops in CLOSURES.items()}
    return [(start, end, names.get(label, label).upper()) for start, end, label in joined if label not in SILENCES]


def make_corpus(timit: Path, known: set[str], work: Path) -> None:
    """Of the recordings whose words are all known: `corpus`, and their marks in `all`, `first` and `others`."""
    for number, speaker in enumerate(sorted(path for path in timit.iterdir() if path.is_dir())):
        for path in sorted(speaker.glob("*.wrd")):
            words = marks_in(path)
            if not known.issuperset(word for _, _, word in words):
                continue
            samples = soundfile.read(path.with_suffix(".wav"), dtype="int16")[0]
            tiers = {"words": words, "phones": as_in_lexicon(marks_in(path.with_suffix(".phn")))}
            name = f"{speaker.name}/{speaker.name}_{path.stem}"
            write(work / "corpus" / f"{name}.txt", " ".join(word for _, _, word in words))
            soundfile.write(work / "corpus" / f"{name}.wav", samples, RATE)
            for part in ("all", "first" if number < MARKED_SPEAKERS else "others"):
                write(work / part / f"{name}.TextGrid", tiers_as_textgrid(tiers, len(samples) / RATE))


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def run(*command: object) -> None:
    subprocess.run(list(map(str, command)), check=True, capture_output=True)


def ours(model: Path, lexicon: Path | str, corpus: Path, out: Path) -> None:
    try:
        run(sys.executable, "-m", "kaldi_dt", "force-align", "--lexicon", lexicon, model, corpus, out)
    except subprocess.CalledProcessError:
        if not (out / "doubts.tsv").exists():  # Otherwise it has only lost words, which the table counts.
            raise


def ours_trained(lexicon: Path, marks: Path | str, corpus: Path, out: Path) -> None:
    folder = out.with_name("train")
    options = ("--only-aligner", "true", "--lexicon", lexicon, "--marks", marks)
    run(sys.executable, "-m", "kaldi_dt", "train", *options, corpus, folder)
    ours(folder / "model", "", corpus, out)


def mfa(command: str, model: Path, lexicon: Path, corpus: Path, out: Path) -> None:
    options = ("--no_use_mp", "--num_jobs", 1, "--clean", "--temporary_directory", out.with_suffix(".tmp"))
    output = (out,) if command == "align" else ("--output_directory", out)
    run("mfa", command, *options, corpus, lexicon, model, *output)


def pocketsphinx(lexicon: Path, corpus: Path, out: Path) -> None:
    """With its own English model."""
    from pocketsphinx import Decoder

    decoder = Decoder(samprate=RATE, lm=None, bestpath=False, loglevel="FATAL")
    for entry in read_lexicon(lexicon).pronunciations:
        if not decoder.lookup_word(entry.word):
            decoder.add_word(entry.word, " ".join(phone.rstrip("012") for phone in entry.phones))
    for path in corpus.glob("*/*.wav"):
        decoder.set_align_text(path.with_suffix(".txt").read_text())
        decoder.start_utt()
        decoder.process_raw(soundfile.read(path, dtype="int16")[0].tobytes(), full_utt=True)
        decoder.end_utt()
        found = [each for each in decoder.seg() or () if each.word[0] not in "<[("]
        words = [(each.start_frame / 100, (each.end_frame + 1) / 100, each.word.partition("(")[0]) for each in found]
        grid = tiers_as_textgrid({"words": words}, soundfile.info(path).duration)
        write(out / path.relative_to(corpus).with_suffix(".TextGrid"), grid)


def timed(align: Callable[[Path, Path], None], corpus: Path, out: Path) -> str:
    """The processor seconds of making `out`, which is kept if it is there."""
    seconds = out.with_suffix(".seconds")
    if not (out.exists() and seconds.exists()):
        started = sum(os.times()[:4])
        align(corpus, out)
        seconds.write_text(f"{sum(os.times()[:4]) - started:.1f}")
    return seconds.read_text()


def row(name: str, reference: Path, aligned: Path, seconds: str) -> str:
    with redirect_stdout(io.StringIO()):
        scores = kaldi_dt.score_alignments(reference, aligned)
    cells = []
    for kind in ("words", "phones", "inside_words"):
        own = scores.get(kind)
        cells += [f"{own['mean']:.1f}", f"{own['within']['20']:.1f}"] if own else ["", ""]
    return f"| {' | '.join([name, *cells[:4], cells[5], str(scores['missing_words']), seconds])} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("timit", type=Path)
    parser.add_argument("lexicon", type=Path, help="in ARPAbet, such as CMUdict")
    parser.add_argument("work", type=Path, help="a folder for the alignments; those that it has are not made again")
    parser.add_argument("--model", type=Path, help="a further model of ours, trained on other speech")
    parser.add_argument(
        "--mfa-model", type=Path, help="a zip of the Montreal Forced Aligner's, in the lexicon's phones"
    )
    options = parser.parse_args()
    work: Path = options.work.absolute()  # MFA makes broken links of a relative one.
    corpus, lexicon = work / "corpus", work / "lexicon.txt"
    entries = read_lexicon(options.lexicon).pronunciations
    make_corpus(options.timit, {entry.word.lower() for entry in entries}, work)
    said = {word for path in corpus.glob("*/*.txt") for word in path.read_text().split()}
    write(
        lexicon,
        "".join(f"{word}\t{' '.join(each.phones)}\n" for each in entries if (word := each.word.lower()) in said),
    )

    aligners: dict[str, Callable[[Path, Path], None]] = {}
    if zipped := options.mfa_model:  # Both get the whole lexicon, with any probabilities.
        aligners["mfa align"] = partial(mfa, "align", zipped, options.lexicon)
        aligners["force-align"] = partial(ours, zipped, options.lexicon)
    else:
        aligners["train"] = partial(ours_trained, lexicon, "")
        if shutil.which("mfa"):
            aligners["mfa train"] = partial(mfa, "train", work / "mfa.zip", lexicon)
        if options.model:
            aligners["--model"] = partial(ours, options.model, lexicon)
        if importlib.util.find_spec("pocketsphinx"):
            aligners["pocketsphinx"] = partial(pocketsphinx, lexicon)
    print(f"| {HEADINGS} |\n" + "|---" * (HEADINGS.count("|") + 1) + "|")
    outs = {name: work / name.strip("-").replace(" ", "_") / "aligned" for name in (*aligners, "marks")}
    for name, align in aligners.items():
        outs[name].parent.mkdir(exist_ok=True)
        print(row(name, work / "all", outs[name], timed(align, corpus, outs[name])), flush=True)
    if not zipped:
        seconds = timed(partial(ours_trained, lexicon, work / "first"), corpus, outs["marks"])
        print(row("the others: train", work / "others", outs["train"], ""))
        print(row("the others: train --marks", work / "others", outs["marks"], seconds))


if __name__ == "__main__":
    main()
