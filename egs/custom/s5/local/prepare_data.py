"""data/all from a folder of audio (or as import-lhotse left it), its split into train and dev, and a dictionary."""

import argparse
import re
import sys
import unicodedata
from pathlib import Path

from corpus_files import Line, write_lexicon, write_note, write_part

from kaldi_dt import InputError
from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.dirs.data_dir import DataDir, write_data_dir
from kaldi_dt.io.kaldi.text import fields, read_keyed, read_lines, read_transcripts
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.stages.framework.utterance_counts import some_of

AUDIO = (".wav", ".flac", ".sph", ".ogg", ".mp3")
LISTS = ("text", "transcripts.txt", "*.trans.txt")
ONE_IN = 10  # The share of the data that becomes dev.


def read_folder(corpus: Path) -> list[Line]:
    """A transcript is the .txt or .lab beside its audio, or a line in a list. Subfolders are speakers."""
    lists = [path for pattern in LISTS for path in sorted(corpus.rglob(pattern)) if path.is_file()]
    listed = {(path.parent, name): words for path in lists for name, words in read_transcripts(path).items()}
    lines = {}
    without = []
    for audio in sorted(path for path in corpus.rglob("[!.]*") if path.suffix.lower() in AUDIO):
        beside = [path for suffix in (".txt", ".lab", ".TXT") if (path := audio.with_suffix(suffix)).exists()]
        found = [
            listed[place]
            for folder in audio.parents
            for name in (audio.stem, audio.name)
            if (place := (folder, name)) in listed
        ]
        if not beside and not found:
            without.append(audio.name)
            continue
        words = [word for _, line in read_lines(beside[0]) for word in fields(line)] if beside else found[0]
        # "_" sorts after the "-" that follows a speaker, so utterances sort as their speakers do.
        *folders, name = (re.sub(r"[\W]", "_", part) for part in audio.relative_to(corpus).with_suffix("").parts)
        key = "-".join([*folders, name])
        if key in lines:
            raise InputError(f"it would get the same name as {lines[key].audio}", "Rename one of them", audio)
        lines[key] = Line(key, folders[0] if folders else key, audio, words)
    if without:
        print(f"Skipped {len(without)} files without a transcript: {some_of(without)}.")
    return list(lines.values())


def split(everything: DataDir) -> None:
    """By speaker if there are enough, so that dev measures voices that training has not heard."""
    groups = list(everything.spk2utt.values())
    if len(groups) < ONE_IN:
        groups = [[key] for key in everything.utt2spk]
    dev = {key for keys in groups[ONE_IN // 2 :: ONE_IN] for key in keys}
    for part, keys in (("train", everything.utt2spk.keys() - dev), ("dev", dev)):
        tables = {
            "wav.scp": {
                name: everything.recordings[name] for name in {everything.segments[key].recording for key in keys}
            }
        }
        for name in ("text", "utt2spk", "segments"):
            if (everything.path / name).exists():
                tables[name] = {key: value for key, value in read_keyed(everything.path / name).items() if key in keys}
        write_data_dir(Path("data", part), tables)
        print(f"data/{part}: {len(keys)} utterances")


def letters(word: str) -> list[str]:
    """The letters, marks and digits of a word, and its bytes that are not UTF-8. They stand in for phones."""
    return [
        char
        for char in unicodedata.normalize("NFC", word.lower())
        if unicodedata.category(char)[0] in "LMN" or "\udc80" <= char <= "\udcff"
    ]


def main(corpus: str, lexicon: str) -> None:
    if corpus:
        if not Path(corpus).is_dir():
            raise InputError("it is a file", "Give the folder that has the audio", corpus)
        lines = read_folder(Path(corpus))
        if len(lines) < ONE_IN:
            raise InputError(
                f"it has {len(lines)} audio files with a transcript",
                f"Give at least {ONE_IN}; see docs/own-data.md",
                corpus,
            )
        write_part("all", lines)
    everything = DataDir("data/all")
    if len(everything.text) < ONE_IN:
        raise InputError(f"it has {len(everything.text)} utterances", f"Give at least {ONE_IN}", everything.path)
    split(everything)
    if lexicon:
        entries, notes = read_lexicon(lexicon)
        for note in notes:
            print(note)
    else:
        words = {word for words in everything.text.values() for word in words}
        entries = [Pronunciation(word, 1.0, tuple(letters(word))) for word in words if letters(word)]
    write_lexicon(entries)
    write_note(
        "Word errors on a held-out tenth of your data. The LM weight is chosen there too, so they are a little low."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", default="")
    parser.add_argument("--lexicon", default="")
    try:
        main(**vars(parser.parse_args()))
    except InputError as error:
        sys.exit(str(error))
