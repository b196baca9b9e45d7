"""A language model, or the text for one, spelled as the transcripts are."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.io.corpora.lm_text import parse_lm_text
from kaldi_dt.io.corpora.normalisation import Normalisation
from kaldi_dt.io.kaldi.arpa import arpa_lines, is_arpa, parse_arpa
from kaldi_dt.io.kaldi.text import read_unicode
from kaldi_dt.search.ngram import BEGIN, END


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

    model, warnings = parse_arpa(text, path)
    # Merging two words would need new back-off weights. The likelier one gets the spelling.
    taken = {word for (word,) in model[0]}
    spellings = {}
    for (word,), _ in sorted(model[0].items(), key=lambda item: -item[1][0]):
        spelled = normalisation(word)
        if word not in (BEGIN, END) and len(spelled) == 1 and spelled[0] not in taken:
            spellings[word] = spelled[0]
            taken.add(spelled[0])
    if spellings:
        model = [{tuple(spellings.get(w, w) for w in gram): each for gram, each in table.items()} for table in model]
        word, spelling = next(iter(spellings.items()))
        warnings.append(f"{path}: spelled {len(spellings)} words as the transcripts do ({word} -> {spelling}).")
    words = {word for (word,) in model[0] if normalisation(word) == [word]} - {BEGIN, END}
    return SpelledLm(True, arpa_lines(model), words, warnings)
