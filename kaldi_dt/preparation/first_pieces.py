"""A data dir of short utterances for a first model, from one that has long ones."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kaldi_dt.corpus.data_split import durations
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import DataDir, write_data_dir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.archives import read_features
from kaldi_dt.training.long_start import LONGEST_UNCUT, MOST_UTTERANCES, Cut, LongUtterance, first_cuts

_SHIFT = 0.01
_ENOUGH_SECONDS = 300


def has_enough_short(data: DataDir) -> bool:
    """Whether a flat start on its short utterances gives a model that can cut the others."""
    seconds = durations(data).values()
    return sum(each for each in seconds if each <= LONGEST_UNCUT) >= min(_ENOUGH_SECONDS, sum(seconds) / 2)


def long_keys(data: DataDir) -> list[str]:
    """The long utterances to start from. The shortest of them are the easiest."""
    seconds = durations(data)
    return sorted((key for key in seconds if seconds[key] > LONGEST_UNCUT), key=seconds.__getitem__)[:MOST_UTTERANCES]


def write_first_pieces(data: DataDir, long: DataDir, lang: LangDir, folder: Path, mapper: Callable[..., Any]) -> None:
    """The short utterances of `data`, and pieces of those in `long`, which has their MFCCs."""
    utterances = {}
    for key, feats in read_features(f"scp:{long.path / 'feats.scp'}"):
        sounds = (lang.pronunciations(word)[0] for word in lang.word_ids(long.text[key]).tolist())
        utterances[key] = LongUtterance(feats, [lang.phone_set.bases[list(own)].tolist() for own in sounds])
    cuts = dict(zip(utterances, first_cuts(list(utterances.values()), _SHIFT, mapper), strict=True))
    for key, seconds in durations(data).items():
        if seconds <= LONGEST_UNCUT:
            cuts[key] = [Cut(slice(None), slice(0, int(seconds / _SHIFT)))]

    tables: dict[str, dict[str, str]] = defaultdict(dict)
    for key, own in cuts.items():
        segment = data.segments[key]
        for number, (words, frames) in enumerate(own):
            piece = f"{key}-{number:04}"
            start, end = (segment.start + _SHIFT * frame for frame in (frames.start, frames.stop))
            tables["wav.scp"][segment.recording] = data.recordings[segment.recording]
            tables["segments"][piece] = f"{segment.recording} {start:.2f} {end:.2f}"
            tables["utt2dur"][piece] = f"{end - start:.2f}"
            tables["utt2spk"][piece] = data.utt2spk[key]
            tables["text"][piece] = " ".join(data.text[key][words])
    if not tables:
        raise InputError(
            "no words could be placed in its recordings", "Check that the transcripts are theirs", data.path
        )
    write_data_dir(folder, tables)
