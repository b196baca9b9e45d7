"""Writing data and dictionary directories, for the recipes' `local/prepare_data.py`."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.io.dirs.data_dir import write_data_dir
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.search.lexicon import Pronunciation

RESERVED_WORDS = ("!SIL", "<UNK>", "<s>", "</s>", "<eps>", "#0")


class Line(NamedTuple):
    """One utterance of a corpus."""

    key: str
    speaker: str
    audio: Path
    words: list[str]


def write_part(name: str, lines: list[Line]) -> None:
    """Write the data dir data/`name`."""
    tables = {
        "wav.scp": {line.key: str(line.audio.absolute()) for line in lines},
        "utt2spk": {line.key: line.speaker for line in lines},
        "text": {line.key: " ".join(line.words) for line in lines},
    }
    write_data_dir(Path("data", name), tables)
    print(f"data/{name}: {len(lines)} utterances")


def write_dictionary(entries: Iterable[tuple[str, ...]], silence: list[str]) -> None:
    """Write data/local/dict. Each entry is a word and its phones. The first silence phone is the optional one."""
    folder = Path("data/local/dict")
    rows = sorted(set(entries))
    folder.mkdir(parents=True, exist_ok=True)
    write_lines(folder / "lexicon.txt", map(" ".join, rows))
    write_lines(folder / "nonsilence_phones.txt", sorted({phone for row in rows for phone in row[1:]} - set(silence)))
    write_lines(folder / "silence_phones.txt", silence)
    write_lines(folder / "optional_silence.txt", silence[:1])


def write_phone_task(parts: dict[str, list[Line]]) -> None:
    """The parts of a corpus whose words are phones, their dictionary, and `heard`: a tenth of the training set."""
    for name, lines in (parts | {"heard": sorted(parts["train"])[::10]}).items():
        write_part(name, lines)
    write_dictionary(((phone, phone) for lines in parts.values() for line in lines for phone in line.words), ["sil"])


def write_lexicon(pronunciations: Iterable[Pronunciation]) -> None:
    """Write data/local/dict with these words, silence and <UNK>. Probabilities, if any, go into lexiconp.txt."""
    probabilities: dict[tuple[str, ...], float] = {("!SIL", "SIL"): 1.0, ("<UNK>", "SPN"): 1.0}
    for entry in pronunciations:
        if entry.word not in RESERVED_WORDS:
            probabilities[(entry.word, *entry.phones)] = entry.probability
    write_dictionary(probabilities, ["SIL", "SPN"])
    if min(probabilities.values()) < 1:
        lines = (
            f"{word} {probability:g} {' '.join(phones)}"
            for (word, *phones), probability in sorted(probabilities.items())
        )
        write_lines(Path("data/local/dict/lexiconp.txt"), lines)


def write_note(text: str) -> None:
    """What RESULTS says first: which corpus its metrics are from."""
    Path("data/local").mkdir(parents=True, exist_ok=True)
    write_lines(Path("data/local/corpus_note"), [text])
