"""Data and dictionary from festvox-ru, or without a folder from the tests' synthetic corpus. Each phone is a word."""

import itertools
import shutil
import sys
from pathlib import Path

from corpus_files import Line, write_dictionary, write_note, write_part

from kaldi_dt.io.kaldi.text import fields, read_keyed, read_lines, read_transcripts

PAUSE = "pau"
UTTERANCES_A_SPEAKER = 31  # There is one voice; these groups stand in for speakers in CMVN and in jobs.
TINY = Path(__file__).resolve().parents[4] / "tests/data/tiny"


def russian(corpus: Path) -> dict[str, list[Line]]:
    labels = sorted(corpus.glob("**/lab/ru_*.lab"))
    if not labels:
        sys.exit(f"{corpus}: there is no lab/ru_*.lab in it. Give the folder that festvox-ru was unpacked to.")
    parts: dict[str, list[Line]] = {"train": [], "dev": [], "test": []}
    for index, label in enumerate(labels):
        part = {8: "dev", 9: "test"}.get(index % 10, "train")
        rows = [fields(line) for _, line in read_lines(label)]
        phones = [row[2] for row in rows if len(row) == 3]  # Time, colour and phone; the header has other lines.
        phones = [phone for before, phone in itertools.pairwise(["", *phones]) if not before == phone == PAUSE]
        speaker = f"{part}{len(parts[part]) // UTTERANCES_A_SPEAKER:02}"
        parts[part].append(
            Line(
                f"{speaker}-{label.stem}",
                speaker,
                label.parent.with_name("wav") / f"{label.stem}.wav",
                phones,
            )
        )
    write_note("Phone errors on festvox-ru (voice msu_ru_nsh_clunits, by Nickolay V. Shmyrev); pauses are not scored.")
    shutil.copyfile("conf/mfcc.conf", "data/local/mfcc.conf")
    return parts


def synthetic() -> dict[str, list[Line]]:
    note = "NOT THE RUSSIAN CORPUS: one minute of synthetic speech stands in for it. These errors mean nothing."
    print(note, file=sys.stderr)
    lexicon = read_transcripts(TINY / "data/local/dict/lexicon.txt")
    lines = {}
    for part in ("train", "test"):
        speakers, audio = (read_keyed(TINY / "data" / part / name) for name in ("utt2spk", "wav.scp"))
        lines[part] = [
            Line(
                key,
                speakers[key],
                TINY.resolve() / audio[key],
                [PAUSE, *(phone for word in words for phone in [*lexicon[word], PAUSE])],
            )
            for key, words in read_transcripts(TINY / "data" / part / "text").items()
        ]
    write_note(note)
    shutil.copyfile(TINY / "conf/mfcc.conf", "data/local/mfcc.conf")
    return {"train": lines["train"], "dev": lines["test"][0::2], "test": lines["test"][1::2]}


def main(arguments: list[str]) -> None:
    parts = russian(Path(arguments[0])) if arguments else synthetic()
    for name, lines in parts.items():
        write_part(name, lines)
    write_dictionary(((phone, phone) for lines in parts.values() for line in lines for phone in line.words), [PAUSE])


if __name__ == "__main__":
    main(sys.argv[1:])
