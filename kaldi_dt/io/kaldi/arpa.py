"""ARPA language models, and their conversion to `G.fst` by kaldilm."""

import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.arpa_reader import read_sections
from kaldi_dt.io.kaldi.fst import KaldifstBridge, read_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_text, to_bytes, write_lines
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.grammar import bypass_redundant_states
from kaldi_dt.search.lang_building import BACKOFF_SYMBOL
from kaldi_dt.search.ngram import END, Ngrams

_CONVERT = "import sys, kaldilm; kaldilm.arpa2fst(*sys.argv[1:3], disambig_symbol='#0', read_symbol_table=sys.argv[3])"
_ARPA_MARK = re.compile(r"^[ \t]*\\(data\\|1-grams:)[ \t]*$", re.MULTILINE)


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
    """The model in the text of the file `path`, in the file's order."""
    words, sections, lines, warnings = read_sections([to_bytes(text)], path)
    model: Ngrams = []
    for grams, numbers in zip(sections, lines, strict=True):
        table: dict[tuple[str, ...], tuple[float, float | None]] = {}
        repeats = []
        spelled = map(tuple, np.array(words, object)[grams.words].tolist())
        for ngram, log_prob, weight, number in zip(
            spelled, *(each.tolist() for each in (*grams[1:], numbers)), strict=True
        ):
            backoff = None if math.isnan(weight) else weight
            if ngram in table:  # Kaldi makes two arcs, of which the cheaper counts, but has only one final cost.
                repeats.append(number)
                earlier, backoff = table[ngram]
                log_prob = log_prob if ngram[-1] == END else max(log_prob, earlier)
            table[ngram] = (log_prob, backoff)
        if repeats:
            merged = f"{len(repeats)} such {len(model) + 1}-grams were merged"
            warnings.append(f"{path}:{repeats[0]}: the n-gram appears twice; {merged}.")
        if model and (orphans := [ngram for ngram in table if ngram[:-1] not in model[-1]]):
            example = " ".join(orphans[0])
            warnings.append(f"{path}: left out {len(orphans)} n-grams whose history has no line, such as `{example}`.")
        model.append(table)
    return ArpaFile(model, warnings)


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
