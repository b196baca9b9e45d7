"""Kaldi's ids for the recordings, speakers and utterances of a corpus, whose own names may have any character."""

import unicodedata
from collections.abc import Hashable, Iterable
from itertools import count
from pathlib import PurePosixPath
from typing import NamedTuple, TypeVar

from kaldi_dt.io.corpora.records import SourceUtterance
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.language.letters import is_letter

T = TypeVar("T", bound=Hashable)


class CorpusKeys(NamedTuple):
    """The ids of one utterance."""

    utterance: str
    speaker: str
    recording: str


def keys_of(utterances: list[SourceUtterance]) -> list[CorpusKeys]:
    """Ids by which utterances sort as their speakers do, as Kaldi requires. A data dir keeps its own if they do.

    An utterance with no speaker gets its recording for one.
    """
    own = [CorpusKeys(each.key, each.speaker or each.key, str(each.name)) for each in utterances if each.key]
    order = [to_bytes(keys.speaker) for keys in sorted(own, key=lambda keys: to_bytes(keys.utterance))]
    if len(own) == len(utterances) and order == sorted(order):
        return own

    recordings = _distinct((each.name, _plain(str(each.name))) for each in utterances)
    voices: list[str | PurePosixPath] = [each.speaker or each.name for each in utterances]
    speakers = _distinct((voice, _plain(str(voice))) for voice in voices)
    wanted = []
    for each, voice in zip(utterances, voices, strict=True):
        parts = [speakers[voice]]
        if each.key or each.speaker:
            parts.append(_plain(each.key or each.name.name))
        if each.start is not None and not each.key:
            parts.append(f"{round(100 * each.start):07d}")
        wanted.append("-".join(parts))
    names = _distinct(enumerate(wanted), separator="-")
    return [
        CorpusKeys(names[number], speakers[voice], recordings[each.name])
        for number, (each, voice) in enumerate(zip(utterances, voices, strict=True))
    ]


def _plain(name: str) -> str:
    """Only characters that sort after the "-" which follows a speaker."""
    return "".join(char if is_letter(char) else "_" for char in unicodedata.normalize("NFC", name))


def _distinct(wanted: Iterable[tuple[T, str]], separator: str = "_") -> dict[T, str]:
    """Each thing's wanted name, with a number at its end if another has that name."""
    names = dict(wanted)
    reserved = set(names.values())
    taken = set()
    for thing, name in names.items():
        if name in taken:
            numbered = (f"{name}{separator}{number}" for number in count(2))
            names[thing] = next(each for each in numbered if each not in taken and each not in reserved)
        taken.add(names[thing])
    return names
