"""ARPA language models, and their conversion to `G.fst` by kaldilm."""

import itertools
import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from kaldi_dt import limits
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.fst import KaldifstBridge, read_fst
from kaldi_dt.io.kaldi.numbers import parse_real
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import fields, lines_of, read_text, write_lines
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.grammar import bypass_redundant_states
from kaldi_dt.search.lang_building import BACKOFF_SYMBOL
from kaldi_dt.search.ngram import BEGIN, END, NEVER, Ngrams

_CONVERT = "import sys, kaldilm; kaldilm.arpa2fst(*sys.argv[1:3], disambig_symbol='#0', read_symbol_table=sys.argv[3])"
_ARPA_MARK = re.compile(r"^[ \t]*\\(data\\|1-grams:)[ \t]*$", re.MULTILINE)
_COUNT = re.compile(r"ngram\s+\+?([0-9]{1,18})\s*=\s*\+?([0-9]{1,18})")
_SECTION = re.compile(r"\\[0-9]+-grams:")
_LOG_ZERO = -1000.0  # Whatever is lower stands for the log of zero, and would overflow as a cost.


class ArpaFile(NamedTuple):
    """The n-grams of an ARPA file, and warnings about what in it is irregular but can be used, as in Kaldi."""

    model: Ngrams
    warnings: list[str]


def is_arpa(text: str) -> bool:
    """Whether the text of a file is meant as an ARPA model."""
    return bool(_ARPA_MARK.search(text))


def read_arpa(path: PathLike) -> Ngrams:
    """For each order, each n-gram's log10 probability and its back-off weight or None."""
    return parse_arpa(read_text(path), path).model


def parse_arpa(text: str, path: PathLike) -> ArpaFile:
    """The model in the text of the file `path`."""
    warnings: list[str] = []
    lines = lines_of(text, path)
    declared, place, directive = _parse_header(lines, path, warnings)
    model: Ngrams = []
    while directive != "\\end\\":
        order = len(model) + 1
        if directive != f"\\{order}-grams:":
            raise InputError(f"expected \\{order}-grams: or \\end\\ but found {directive[:30]}", "Mend the line", place)
        if order not in declared:
            raise InputError("the header does not count these n-grams", f"Add a line `ngram {order}=count`", place)
        limits.check_limit(order, limits.NGRAM_ORDER, "the order", place)
        model.append({})
        place, directive = _parse_section(lines, model, declared[order], path, warnings)
    for order, count in declared.items():
        if order > len(model) and count:
            cause = f"the header promises {count} {order}-grams, but there is no section for them"
            raise InputError(cause, "Copy or make the file again", place)

    if not model or (BEGIN,) not in model[0]:
        raise InputError(f"it has no unigram {BEGIN}, so no sentence can start", f"Add the line `-99 {BEGIN}`", path)
    if not any(ngram[-1] == END for table in model for ngram in table):
        raise InputError(f"it has no {END}, so no sentence can end", "Make it again with sentence marks", path)
    for lower, table in itertools.pairwise(model):
        if orphans := [ngram for ngram in table if ngram[:-1] not in lower]:
            example = " ".join(orphans[0])
            warnings.append(f"{path}: left out {len(orphans)} n-grams whose history has no line, such as `{example}`.")
    return ArpaFile(model, warnings)


def _parse_header(
    lines: Iterator[tuple[str, str]], path: PathLike, warnings: list[str]
) -> tuple[dict[int, int], str, str]:
    """The count of each order; and the place and text of the line that ends the header."""
    if not any(line == "\\data\\" for _, line in lines):  # Anything may come before it.
        raise InputError("it has no line \\data\\", "Copy or make it again, with its header", path)
    declared: dict[int, int] = {}
    for place, line in lines:
        if line.startswith("\\"):
            return declared, place, line
        if count := _COUNT.fullmatch(line):
            declared[int(count[1])] = int(count[2])
        else:
            warnings.append(f"{place}: ignored {line[:60]!r}, which is not `ngram order=count`.")
    raise InputError("it ends before \\end\\", "Copy or make it again", path)


def _parse_section(
    lines: Iterator[tuple[str, str]], model: Ngrams, declared: int, path: PathLike, warnings: list[str]
) -> tuple[str, str]:
    """Fill the last table of `model`. Returns the place and text of the line that ends the section."""
    order = len(model)
    table = model[-1]
    repeats: list[str] = []
    for place, line in lines:
        if line == "\\end\\" or (line[0] == "\\" and _SECTION.fullmatch(line)):
            break
        ngram, log_prob, backoff = _parse_ngram(line, order, place)
        if ngram in table:
            # Kaldi makes two arcs, of which the cheaper counts, but has only one final cost.
            repeats.append(place)
            earlier, backoff = table[ngram]
            if ngram[-1] != END:
                log_prob = max(log_prob, earlier)
        table[ngram] = (log_prob, backoff)
        if len(table) > declared:
            cause = f"the header promises {declared} {order}-grams, and this is one more"
            raise InputError(cause, f"Mend the line `ngram {order}={declared}`", place)
    else:
        raise InputError("it ends before \\end\\", "Copy or make it again", path)

    if repeats:
        warnings.append(f"{repeats[0]}: the n-gram appears twice; {len(repeats)} such {order}-grams were merged.")
    if len(table) + len(repeats) < declared:
        warnings.append(f"{path}: the header counts {declared} {order}-grams, but there are only {len(table)}.")
    return place, line


def _parse_ngram(line: str, order: int, place: str) -> tuple[tuple[str, ...], float, float | None]:
    first, *rest = fields(line)
    if not order <= len(rest) <= order + 1:
        remedy = "Write it as `log-probability words [back-off]`"
        raise InputError(f"{line[:60]!r} is not a line of a {order}-gram", remedy, place)
    ngram = tuple(map(sys.intern, rest[:order]))
    log_prob = _parse_log(first, place, is_used=ngram[-1] != BEGIN)
    backoff = _parse_log(rest[order], place, is_used=ngram[-1] != END) if len(rest) > order else None
    return ngram, log_prob, backoff


def _parse_log(text: str, place: str, is_used: bool) -> float:
    try:
        value = parse_real(text)
    except ValueError:
        remedy = "Write the line as `log-probability words [back-off]`, with decimal points"
        raise InputError(f"expected a number but found {text[:30]!r}", remedy, place) from None
    if _LOG_ZERO <= value < math.inf:
        return value
    if is_used and not value < 0:
        raise InputError(f"{text} cannot be the log of a weight", "Make the model again, or mend the line", place)
    return NEVER


def arpa_lines(model: Ngrams) -> Iterator[str]:
    """The lines of a model's ARPA file."""
    yield "\\data\\"
    yield from (f"ngram {order}={len(table)}" for order, table in enumerate(model, 1))
    for order, table in enumerate(model, 1):
        yield f"\n\\{order}-grams:"
        for gram, (log_prob, backoff) in table.items():
            yield f"{log_prob:.7g}\t{' '.join(gram)}" + (f"\t{backoff:.7g}" if backoff and order < len(model) else "")
    yield "\n\\end\\"


def grammar_fst(model: Ngrams, words: dict[str, int]) -> Fst:
    """Convert a model to `G.fst`. kaldilm exits on any fault, so it runs in its own process, on files we write."""
    import kaldifst

    with tempfile.TemporaryDirectory() as folder:
        arpa, fst, table = (Path(folder, name) for name in ("lm.arpa", "G.fst", "words.txt"))
        write_lines(arpa, arpa_lines(model))
        write_lines(table, (f"{word} {number}" for word, number in words.items()))
        process = subprocess.run([sys.executable, "-c", _CONVERT, arpa, fst, table], capture_output=True, cwd=folder)
        if process.returncode or not fst.exists():
            message = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            message = re.sub(r"line [0-9]+ ", "", message.replace(f"{folder}/", ""))  # Those are of our copy.
            raise InputError(
                f"kaldilm cannot convert it ({message[-200:]})", "Check the file with the tool that made it"
            )
        grammar = read_fst(fst)

    bridge = KaldifstBridge()
    connected = bridge.to_library(bypass_redundant_states(grammar, words[BACKOFF_SYMBOL]))
    kaldifst.connect(connected)
    if not connected.num_states:
        raise InputError(f"no sentence of the lexicon's words reaches {END}", f"Give {END} a unigram")
    return bridge.from_library(connected)
