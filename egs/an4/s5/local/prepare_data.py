"""lhotse manifests and a dictionary from AN4. Dev is every seventh training speaker, from the fourth on."""

import sys
from pathlib import Path

from corpus_files import Line, write_dictionary, write_note

from kaldi_dt import InputError
from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.corpora.lhotse_manifests import lhotse_package
from kaldi_dt.io.kaldi.text import fields, read_lines


def read_part(corpus: Path, part: str) -> list[Line]:
    transcripts = {}
    for _, line in read_lines(corpus / f"etc/an4_{part}.transcription"):
        *words, name = fields(line)
        transcripts[name.strip("()")] = [word for word in words if word not in ("<s>", "</s>")]
    lines = []
    for _, name in read_lines(corpus / f"etc/an4_{part}.fileids"):
        audio = corpus / "wav" / f"{name}.wav"
        sentence, speaker, _ = audio.stem.split("-")
        lines.append(Line(f"{speaker}-{sentence}", speaker, audio.absolute(), transcripts[audio.stem]))
    return lines


def write_manifests(part: str, lines: list[Line]) -> None:
    lhotse, folder = lhotse_package(), Path("data/local/manifests")
    recordings = [lhotse.Recording.from_file(line.audio, line.key) for line in lines]
    supervisions = [
        lhotse.SupervisionSegment(
            key, key, 0, recording.duration, text=" ".join(words), speaker=speaker, gender=speaker[0]
        )
        for (key, speaker, _, words), recording in zip(lines, recordings, strict=True)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    lhotse.RecordingSet.from_recordings(recordings).to_file(folder / f"recordings_{part}.jsonl.gz")
    lhotse.SupervisionSet.from_segments(supervisions).to_file(folder / f"supervisions_{part}.jsonl.gz")


def main(corpus: Path) -> None:
    train = read_part(corpus, "train")
    held_out = sorted({line.speaker for line in train})[3::7]
    write_manifests("train", [line for line in train if line.speaker not in held_out])
    write_manifests("dev", [line for line in train if line.speaker in held_out])
    write_manifests("test", read_part(corpus, "test"))
    entries = [(entry.word, *entry.phones) for entry in read_lexicon(corpus / "etc/an4.dic").pronunciations]
    write_dictionary([("!SIL", "SIL"), *entries], ["SIL"])
    write_note("Word errors on AN4, Carnegie Mellon's Census database.")


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except InputError as error:
        sys.exit(str(error))
