#!/usr/bin/env python3
"""Count the word errors of transcribe before and after adapt. Each utterance must be a file of its own.

Without --train, the model is adapted to each speaker of TEST by itself: on that speaker's first two minutes, and
judged on up to a minute from the end of the rest.
"""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

import soundfile

import kaldi_dt
from kaldi_dt.evaluation.error_rates import Errors
from kaldi_dt.evaluation.significance import paired_bootstrap
from kaldi_dt.io.corpora.records import SourceUtterance
from kaldi_dt.io.dirs.source import read_source
from kaldi_dt.recognizer.audio import open_recording
from kaldi_dt.recognizer.recognizer import Recognizer

Utterances = list[SourceUtterance]
Words = dict[str, list[str]]  # By utterance.


def first_seconds(utterances: Utterances, seconds: float) -> Utterances:
    """Up to the one that reaches so far."""
    for count, each in enumerate(utterances, 1):
        if (seconds := seconds - soundfile.info(each.audio).duration) <= 0:
            return utterances[:count]
    return utterances


def as_folder(utterances: Utterances, folder: Path) -> Path:
    for number, each in enumerate(utterances):
        path = folder / "speaker" / f"{number}{Path(each.audio).suffix}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.symlink_to(Path(each.audio).resolve())
        path.with_suffix(".txt").write_text(each.text)
    return folder


def heard(model: Recognizer, utterances: Utterances) -> Words:
    """As with `transcribe --speaker folder`."""
    cut = [model.transcriber.cut(open_recording(each.audio).waveform(each.channel)) for each in utterances]
    return {
        each.place: text.text.split() for each, text in zip(utterances, model.transcriber.of_speaker(cut), strict=True)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("test", type=Path, help="a corpus with speakers")
    parser.add_argument("--train", type=Path, help="a corpus of other speakers, to adapt to once")
    parser.add_argument("--lexicon", type=Path)
    parser.add_argument("--lm", type=Path)
    options = parser.parse_args()
    speakers = defaultdict(list)
    for each in read_source(options.test).utterances:
        speakers[each.speaker].append(each)

    def load(path: Path) -> Recognizer:
        return kaldi_dt.load(path, lm=options.lm, lexicon=options.lexicon if options.lm else None)

    def adapted(corpus: Path, out: Path) -> Recognizer:
        kaldi_dt.adapt(options.model, corpus, out, lexicon=options.lexicon or "", num_threads=1)
        return load(out)

    old = load(options.model)
    said: Words = {}
    before: Words = {}
    after: Words = {}
    with tempfile.TemporaryDirectory() as folder:
        shared = adapted(options.train, Path(folder, "model")) if options.train else None
        for test in speakers.values():
            with tempfile.TemporaryDirectory() as own:
                if not (new := shared):
                    train = first_seconds(test, 120)
                    test = first_seconds(test[len(train) :][::-1], 60)
                    new = adapted(as_folder(train, Path(own, "corpus")), Path(own, "model"))
                said |= {each.place: old.lexicon.speller(each.text) for each in test}
                before |= heard(old, test)
                after |= heard(new, test)
    errors = Errors.between(said, before), Errors.between(said, after)
    change = paired_bootstrap(errors[1], errors[0])
    print(f"before: {errors[0]}\nafter: {errors[1]}")
    print(f"change: {change['difference']:.2f} points, from {change['low']:.2f} to {change['high']:.2f}")


if __name__ == "__main__":
    main()
