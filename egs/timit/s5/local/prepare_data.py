"""Data and dictionary from TIMIT, without the SA sentences, which every speaker reads.

Phones are folded as by Lee and Hon, "Speaker-Independent Phone Recognition Using Hidden Markov Models".
Test is the corpus's core test set, dev the customary 50 further speakers of its test half.
"""

import re
import sys
from pathlib import Path

from corpus_files import Line, write_note, write_phone_task

from kaldi_dt import InputError
from kaldi_dt.evaluation.error_rates import Folding
from kaldi_dt.io.kaldi.text import fields, read_lines, read_phone_map, read_text

SIZES = {"train": 3696, "dev": 400, "test": 192}


def place_of(label: str) -> tuple[str, str, str]:
    """The half, speaker and sentence of a path such as train/dr1/fcjf0/sx37.phn.

    NLTK's sample of TIMIT has folders such as dr1-fvmh0, and no halves: its half is "sample".
    """
    half, _, speaker, sentence = ["", "", "", *label.removesuffix(".phn").split("/")][-4:]
    if re.fullmatch(r"dr[1-8]-\w{5}", speaker):
        return "sample", speaker.partition("-")[2], sentence
    return half, speaker, sentence


def split_of_sample(labels: list[str]) -> dict[str, str]:
    """The part of each speaker of a sample: the last of the sorted speakers is test, and the one before it dev."""
    speakers = sorted({speaker for half, speaker, _ in map(place_of, labels) if half == "sample"})
    return dict.fromkeys(speakers, "train") | dict(zip(reversed(speakers), ("test", "dev"), strict=False))


def main(corpus: Path) -> None:
    files = {path.as_posix().lower(): path for path in corpus.absolute().rglob("*")}
    fold = Folding(mapping=read_phone_map("conf/phones.61-48.map"))
    part_of = {speaker: part for part in ("dev", "test") for speaker in read_text(f"conf/{part}_speakers.txt").split()}
    parts: dict[str, list[Line]] = {part: [] for part in SIZES}
    labels = sorted(name for name in files if name.endswith(".phn"))
    part_of |= split_of_sample(labels)
    for name in labels:
        half, speaker, sentence = place_of(name)
        part = "train" if half == "train" else part_of.get(speaker)
        if part and not sentence.startswith(("sa", ".")):
            audio = files.get(name.removesuffix("phn") + "wav")
            if not audio:
                raise InputError("it has no .wav beside it", "Copy the corpus again", files[name])
            phones = fold(fields(line)[-1] for _, line in read_lines(files[name]))
            parts[part].append(Line(f"{speaker}-{sentence}", speaker, audio, phones))
    sizes = {part: len(lines) for part, lines in parts.items()}
    if not all(sizes.values()):
        raise InputError(
            f"found the sentences {sizes}", "Give the folder that has TRAIN/DR1/... and TEST/DR1/...", corpus
        )
    write_phone_task(parts)
    note = "Phone errors on TIMIT, with 48 phones scored as 39."
    if sizes != SIZES:
        warning = f"NOT THE STANDARD SETS: {sizes} sentences in place of {SIZES}."
        print(warning, file=sys.stderr)
        note += f" {warning}"
    write_note(note)


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except InputError as error:
        sys.exit(str(error))
