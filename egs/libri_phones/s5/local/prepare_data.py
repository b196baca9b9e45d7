"""Data and dictionary of phones, from a forced alignment of recordings with words.

Stress is dropped, and each pause is `sil`. An utterance is left out if a word or a stretch of it has no phones.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

from corpus_files import Line, write_note, write_phone_task

import kaldi_dt
from kaldi_dt import InputError, Transcript
from kaldi_dt.io.dirs.source import read_source
from kaldi_dt.jobs.threads import Threads, available_cores
from kaldi_dt.numeric.seeds import seed_of
from kaldi_dt.recognizer.corpus_alignment import CorpusAligner, spoken

TIMIT_HOURS = 3.14  # Of its training set.


def aligned(model: kaldi_dt.Recognizer, data: Path) -> Iterator[tuple[Line, float]]:
    """Each utterance with its seconds."""
    said = spoken(read_source(data), model.lexicon.speller)
    if any(each.utterance.start is not None for each in said):
        raise InputError("it has segments", "Give a data dir with a file for each utterance", data)
    names = model.lang.phone_set.base_names
    silences = {names[model.lang.phone_set.bases[phone]] for phone in model.lang.silence}
    aligner = model.aligner_for(token for each in said for token in each.tokens)
    for (utterance, *_), outcome, _, _ in CorpusAligner(Threads(available_cores()), *aligner, None)(said):
        if not isinstance(outcome, Transcript) or outcome.unaligned:
            continue
        if any(phone.phone in silences for word in outcome.words for phone in word.phones):
            continue
        phones = ["sil" if each.phone in silences else each.phone.rstrip("012").lower() for each in outcome.phones]
        phones = [phone for before, phone in zip(["", *phones], phones, strict=False) if not before == phone == "sil"]
        yield Line(str(utterance.key), str(utterance.speaker), Path(utterance.audio), phones), outcome.duration


def main(corpus: Path, model_path: Path) -> None:
    model = kaldi_dt.load(model_path)
    parts: dict[str, list[Line]] = {}
    notes = ["Phone errors on LibriSpeech (by Vassil Panayotov and others). The references are a forced alignment's."]
    for part in ("train", "dev", "test"):
        parts[part], hours = [], 0.0
        for line, seconds in sorted(aligned(model, corpus / "data" / part), key=lambda pair: seed_of(pair[0].key)):
            if hours < TIMIT_HOURS:
                parts[part].append(line)
                hours += seconds / 3600
        speakers = len({line.speaker for line in parts[part]})
        notes.append(f"  {part}: {len(parts[part]):,} utterances; {speakers} speakers, {hours:.1f} hours")
    write_phone_task(parts)
    write_note("\n".join(notes))


if __name__ == "__main__":
    try:
        main(*map(Path, sys.argv[1:]))
    except InputError as error:
        sys.exit(str(error))
