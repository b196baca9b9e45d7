"""g2p: a lexicon for a list of words."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import INCOMPLETE
from kaldi_dt.io.dirs.dict_dir import lexicon_lines
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import fields, lines_of, read_unicode
from kaldi_dt.io.models.g2p import read_g2p
from kaldi_dt.language.g2p import G2p
from kaldi_dt.messages import log, some_of
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.printing import print_text
from kaldi_dt.stages.options.text import EncodingOptions

_SPREADSHEET_ROW = re.compile(r'("?)([^",;]+)\1([,;]"?[0-9]*"?)?')  # A word, perhaps quoted, and perhaps its count.


@dataclass(frozen=True)
class G2pOptions(EncodingOptions):
    num_pronunciations: int = option(
        1, "the most for a word; with several, each has its probability relative to the best", least=1, most=20
    )


@stage(G2pOptions, writes_to_stdout=True)
def g2p(model: PathLike, words: PathLike, **options: Any) -> Results:
    """Print a lexicon with guessed pronunciations of words, each word's likeliest first.

    A number, or a word with a letter that the model's lexicon lacks, is left out and named. The exit status is then 1.

    Parameters
    ----------
    model : path
        The file that `train-g2p` wrote.
    words : path
        A file with a word at the start of each line, such as `unknown_words.txt`; `-` is standard input.

    Returns
    -------
    dict
        `pronunciations` has for each word its guesses, each with `phones` and a `probability`, and `left_out` the
        words that have none.
    """
    settings = G2pOptions.build(options)
    lexicon = read_g2p(Path(model))
    wanted = _read_words(words, settings.encoding)
    guesser = G2p(lexicon)
    guesses = {word: guesser.pronounce(word, settings.num_pronunciations) for word in wanted}
    _print([entry for own in guesses.values() for entry in own], settings.num_pronunciations > 1)

    left_out = [word for word, own in guesses.items() if not own]
    found = {
        word: [{"phones": list(entry.phones), "probability": entry.probability} for entry in own]
        for word, own in guesses.items()
        if own
    }
    results: Results = {"pronunciations": found, "left_out": left_out}
    for word in left_out:
        log.warning("No pronunciation: %s", word)
    if left_out:
        results[INCOMPLETE] = (
            f"left out {len(left_out)} of {len(wanted)} words ({some_of(left_out)}). "
            "Write numbers as words, and use only the letters and marks of the model's lexicon."
        )
    return results


def _read_words(path: PathLike, encoding: str) -> list[str]:
    text = read_unicode(path, encoding).replace("\xa0", " ")
    words = [fields(line, 2)[0] for _, line in lines_of(text, path)]
    if not words:
        log.warning("%s has no words.", path)
    rows = [row for row in map(_SPREADSHEET_ROW.fullmatch, words) if row]
    return list(dict.fromkeys([row[2] for row in rows] if len(rows) == len(words) else words))


def _print(entries: list[Pronunciation], with_probabilities: bool) -> None:
    # Digits are phones in SAMPA. If each line began with one, those would be read as the probabilities.
    if all(entry.phones[0].isdecimal() for entry in entries):
        with_probabilities |= not all(phone.isdecimal() for entry in entries for phone in entry.phones)
    rounded = [entry._replace(probability=float(f"{entry.probability:.3g}")) for entry in entries]
    print_text("".join(f"{line}\n" for line in lexicon_lines(rounded, int(with_probabilities))))
