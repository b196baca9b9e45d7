"""format-lm: a copy of a lang dir with a grammar."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.arpa import arpa_lines, grammar_fst, is_arpa, read_arpa
from kaldi_dt.io.kaldi.fst import write_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_transcripts, write_lines
from kaldi_dt.search.ngram import BEGIN, END, witten_bell
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.framework.utterance_counts import some_of

_TOP_FILES = ("phones.txt", "words.txt", "topo", "L.fst", "L_disambig.fst", "oov.int", "oov.txt")


@dataclass(frozen=True)
class FormatLmOptions(StageOptions):
    order: int = option(2, "of the Witten-Bell n-gram that is estimated from transcripts", least=1, below=10)


@stage(FormatLmOptions)
def format_lm(
    lang: PathLike, lm: PathLike, lexicon: PathLike | None = None, out: PathLike | None = None, **options: Any
) -> Results:
    """Copy `lang` and add `G.fst`. `lm` is an ARPA file, perhaps gzipped, or a data dir's `text`.

    `lexicon` is not read; Kaldi's script takes it too.
    """
    settings, tables = FormatLmOptions.build(options), LangDir(lang)
    with stage_run("format-lm", settings, output_last(lexicon, out)[1], {"lang": lang, "lm": lm}) as run:
        known = tables.words.keys() - {"<eps>", "#0"}
        if estimated := not is_arpa(lm):
            spelling = {number: word for word, number in tables.words.items()}
            sentences = [
                [word for word in words if word not in (BEGIN, END)] for words in read_transcripts(lm).values() if words
            ]
            if not sentences:
                raise InputError("it is neither an ARPA file nor a data dir's text", "Give one of those", lm)
            vocabulary = {word for words in sentences for word in words}
            model = witten_bell(
                ([spelling[n] for n in tables.word_ids(words).tolist()] for words in sentences),
                settings.order,
            )
        else:
            model = read_arpa(lm)
            vocabulary = {word for (word,) in model[0]} - {BEGIN, END}
            model = [{gram: values for gram, values in table.items() if known.issuperset(gram)} for table in model]
        if not vocabulary & known:
            raise InputError(
                f"none of its words is in {tables.path / 'words.txt'}", "Check their spelling and case", lm
            )
        with error_context(lm):
            grammar = grammar_fst([table for table in model if table], tables.words)

        names = {
            path.name
            for folder in (tables.file("phones"), run.dir / "phones")
            if folder.exists()
            for path in folder.iterdir()
        }
        (run.dir / "phones").mkdir(exist_ok=True)
        for stale in ("G.fst", "lm.arpa"):
            if not (run.dir / stale).exists() or not os.path.samefile(run.dir / stale, lm):
                (run.dir / stale).unlink(missing_ok=True)
        copy_files(Path(lang), run.dir, (*_TOP_FILES, *(f"phones/{name}" for name in names)))
        if estimated:
            write_lines(run.dir / "lm.arpa", arpa_lines(model))
        write_fst(run.dir / "G.fst", grammar)
        unknown = sorted(vocabulary - known)
        run.results |= {"ngrams": list(map(len, model)), "unknown_words": unknown}
        fate = "count as the OOV word" if estimated else "are left out"
        return run.finish(
            *[f"{len(unknown)} words are not in the lexicon and {fate}: {some_of(unknown)}."] * bool(unknown)
        )
