"""ARPA language models, and their conversion to `G.fst` by kaldilm."""

import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from kaldi_dt import limits
from kaldi_dt.errors import InputError
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import fields, read_lines, write_lines
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.ngram import BEGIN, END, NEVER, Ngrams

_CONVERT = "import sys, kaldilm; kaldilm.arpa2fst(*sys.argv[1:3], disambig_symbol='#0', read_symbol_table=sys.argv[3])"


def is_arpa(path: PathLike) -> bool:
    """Whether a text file has the header of an ARPA model."""
    return any(line == "\\data\\" for _, line in read_lines(path))


def read_arpa(path: PathLike) -> Ngrams:
    """For each order, each n-gram's log10 probability and its back-off weight or None."""
    model: Ngrams = []
    declared: list[int] = []
    lines = read_lines(path)
    for _, line in lines:  # Anything may come before the header.
        if line == "\\data\\":
            break
    for place, line in lines:
        if line == "\\end\\":
            found = [len(table) for table in model]
            padded = found + [0] * (len(declared) - len(found))
            has_sentence_marks = bool(model) and (BEGIN,) in model[0] and (END,) in model[0]
            if padded != declared or not has_sentence_marks:
                raise InputError(
                    f"it promises {declared} n-grams and has {found}, or lacks {BEGIN} or {END}",
                    "Make it again",
                    path,
                )
            return model
        if count := re.fullmatch(r"ngram\s+[0-9]+\s*=\s*([0-9]{1,18})", line):
            declared.append(int(count[1]))
        elif line == f"\\{len(model) + 1}-grams:":
            model.append({})
            limits.check_limit(len(model), limits.NGRAM_ORDER, "the order", place)
        else:
            values = fields(line)
            order = len(model)
            try:
                numbers = [max(float(value), NEVER) for value in (values[0], *values[order + 1 :])]
            except ValueError:
                numbers = [math.nan]
            if not order or not 1 <= len(values) - order <= 2 or not all(map(math.isfinite, numbers)):
                raise InputError(
                    f"cannot read {line[:60]!r}",
                    "Write it as `log-probability words [back-off]`, with decimal points",
                    place,
                )
            gram = tuple(values[1 : order + 1])
            if gram in model[-1]:
                raise InputError("the n-gram appears twice", "Remove one of the lines", place, " ".join(gram))
            model[-1][gram] = (numbers[0], numbers[1] if len(numbers) > 1 else None)
    raise InputError("it ends before \\end\\", "Copy or make it again", path)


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
    with tempfile.TemporaryDirectory() as folder:
        arpa, fst, table = (Path(folder, name) for name in ("lm.arpa", "G.fst", "words.txt"))
        write_lines(arpa, arpa_lines(model))
        write_lines(table, (f"{word} {number}" for word, number in words.items()))
        process = subprocess.run([sys.executable, "-c", _CONVERT, arpa, fst, table], capture_output=True, cwd=folder)
        if process.returncode or not fst.exists():
            message = process.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(
                f"kaldilm cannot convert it ({message[-200:]})", "Check the file with the tool that made it"
            )
        return read_fst(fst)
