"""Text for a language model: a sentence a line, which may start with an utterance id."""

import re
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import fields, lines_of
from kaldi_dt.search.ngram import BEGIN, END

_DOUBTFUL_SHARE = 0.1  # Of sentences that seem to start with an id. A few start with a rare word.


class LmText(NamedTuple):
    """The words of each sentence, whether an id was cut from each, and warnings about lines that seem to differ."""

    sentences: list[list[str]]
    has_ids: bool
    warnings: list[str]


def parse_lm_text(text: str, path: PathLike, lexicon: set[str], has_ids: bool | None = None) -> LmText:
    """The sentences in the text of the file `path`, without sentence marks. `lexicon` has the known words.

    Unless `has_ids` is given, the lines have ids in a data dir's `text` and where most first fields look like ids.
    """
    places = []
    rows = []
    for place, line in lines_of(text, path):
        places.append(place)
        rows.append(list(map(sys.intern, fields(line))))
        if len(rows[-1]) == 1 and "\xa0" in line:
            raise InputError("the line has no-break spaces in place of spaces", "Replace them", place)
    warnings = []
    if has_ids is None:
        seem_ids = _seem_to_be_ids(rows, lexicon)
        is_in_data_dir = Path(path).name == "text" and Path(path).with_name("utt2spk").exists()
        has_ids = 2 * sum(seem_ids) > len(rows) or (is_in_data_dir and len({row[0] for row in rows}) == len(rows))
        others = [number for number, seems_id in enumerate(seem_ids) if seems_id != has_ids]
        if others and (has_ids or len(others) > _DOUBTFUL_SHARE * len(rows)):
            kind = "a word, which is lost" if has_ids else "an utterance id, which counts as a word"
            first = others[0]
            warnings.append(
                f"{places[first]}: {len(others)} lines seem to start with {kind}, such as {rows[first][0]}."
            )

    sentences = []
    for row in rows:
        words = row[1:] if has_ids else row
        if words:
            sentences.append([word for word in words if word not in (BEGIN, END)])
    if rows and not sentences:
        remedy = "If those are words, check that the lexicon has them and give --utterance-ids false"
        raise InputError("each line has only one field, which was taken for an utterance id", remedy, path)
    if not sentences:
        raise InputError("it is empty", "Give an ARPA file, or a sentence a line", path)
    return LmText(sentences, has_ids, warnings)


def _seem_to_be_ids(rows: list[list[str]], lexicon: set[str]) -> list[bool]:
    """For each line, whether its first field is no word of the lexicon or the text, and is unique or has a digit."""
    words = lexicon | {word for row in rows for word in row[1:]}
    plain_words = set(map(_plain, words))
    counts = Counter(row[0] for row in rows)
    ids = set()
    for field, count in counts.items():
        has_digit = any(map(str.isdigit, field))
        # Sentences start with capitals and quotation marks.
        is_word = field in words or (not has_digit and _plain(field) in plain_words)
        if not is_word and (count == 1 or has_digit):
            ids.add(field)
    return [row[0] in ids for row in rows]


def _plain(word: str) -> str:
    return re.sub(r"^\W+|\W+$", "", word).casefold()
