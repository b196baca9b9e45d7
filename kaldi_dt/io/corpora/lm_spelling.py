"""A language model, or the text for one, spelled as the transcripts are."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.io.corpora.lm_text import parse_lm_text
from kaldi_dt.io.corpora.normalisation import Normalisation
from kaldi_dt.io.kaldi.arpa import decode_arpa, is_arpa
from kaldi_dt.io.kaldi.arpa_writer import encode_arpa
from kaldi_dt.io.kaldi.text import read_unicode
from kaldi_dt.language.model import NgramModel


class SpelledLm(NamedTuple):
    """The lines of an ARPA file, or sentences without ids; the words in them; and sentences for the user."""

    is_arpa: bool
    lines: Iterable[str]
    words: set[str]
    notes: list[str]


def read_spelled_lm(path: Path, normalisation: Normalisation, known: set[str], encoding: str = "") -> SpelledLm:
    """Read an ARPA file or a text. The `known` words help to tell utterance ids."""
    text = read_unicode(path, encoding)
    if not is_arpa(text):
        sentences, has_ids, warnings = parse_lm_text(text.replace("\xa0", " "), path, known)
        lines = [line for words in sentences if (line := " ".join(normalisation(" ".join(words))))]
        notes = [f"{path}: took each first field for an utterance id."] if has_ids else []
        words = {word for line in lines for word in line.split(" ")}
        return SpelledLm(False, lines, words, [*notes, *warnings])

    model, warnings = decode_arpa(text, path)
    # Merging two words would need new back-off weights. The likelier one gets the spelling.
    taken = set(model.words)
    spellings = {}
    for word, _ in sorted(model.unigrams.items(), key=lambda unigram: -unigram[1]):
        spelled = normalisation(word)
        if len(spelled) == 1 and spelled[0] not in taken:
            spellings[word] = spelled[0]
            taken.add(spelled[0])
    if spellings:
        model = NgramModel([spellings.get(word, word) for word in model.words], model.orders)
        word, spelling = next(iter(spellings.items()))
        warnings.append(f"{path}: spelled {len(spellings)} words as the transcripts do ({word} -> {spelling}).")
    words = {word for word in model.unigrams if normalisation(word) == [word]}
    return SpelledLm(True, encode_arpa(model).decode().split("\n")[:-1], words, warnings)
