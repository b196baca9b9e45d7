"""build-const-arpa-lm: a copy of a lang dir with a `G.carpa`."""

from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.lm_sources import WordStream, model_of, read_lm_source
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.lang_writer import copy_lang_dir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.const_arpa import encode_const_arpa
from kaldi_dt.io.kaldi.streams import PathLike, read_bytes
from kaldi_dt.messages import some_of
from kaldi_dt.search.ngram import BEGIN, END
from kaldi_dt.stages.data.grammar_backup import replace_keeping_old, set_aside_unfitting_grammar
from kaldi_dt.stages.framework.declarations import ANY, LANG
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.stages.framework.run import stage_run


@stage(StageOptions, reads={"lm": ANY, "lang": LANG}, makes=DirType.LANG)
def build_const_arpa_lm(lm: PathLike, lang: PathLike, out: PathLike, **options: Any) -> Results:
    """Copy a lang dir and add `G.carpa`, a language model that lm-rescore and Kaldi use with no parsing.

    A different `G.carpa` that is already there moves to `backup.N` in the output directory.

    Parameters
    ----------
    lm : path
        ARPA file, which may be gzipped.
    lang : path
        Lang dir to copy, with its `G.fst` if it has one.
    out : path
        Output directory, which may be `lang` itself.

    Returns
    -------
    dict
        `ngrams` is the number of n-grams of each order that have only words of the lexicon.

    Differences from Kaldi
    ----------------------
    - Only the lang dir's own files are copied, and the states lie in another order. Repeated n-grams are merged, and
      those without a history are left out.
    """
    settings = StageOptions.build(options)
    lang_dir = LangDir(lang)
    with stage_run(settings, out, in_place=Path(out).exists() and lang_dir.path.samefile(out)) as run:
        words, table = lang_dir.words, lang_dir.path / "words.txt"
        if not {BEGIN, END} <= words.keys():
            raise InputError(f"it lacks {BEGIN} or {END}", "Make the lang dir again", table)
        unknown = words[lang_dir.oov_word]
        arpa = read_lm_source(Path(lm))
        if isinstance(arpa, WordStream):
            raise InputError("it is not an ARPA file", "Make one of it with train-lm", lm)
        left_out = sorted(set(arpa.words) - words.keys())
        known = sorted(words.keys() & arpa.words, key=words.__getitem__)
        if set(known) == {BEGIN, END}:
            raise InputError(f"none of its words is in {table}", "Check their spelling and case", lm)
        model = model_of(arpa, known)
        del arpa  # It may be large.
        run.results["ngrams"] = model.sizes
        contents = encode_const_arpa(model, np.array([words[word] for word in known]), unknown)
        del model

        if not run.in_place:
            set_aside_unfitting_grammar(run, words)
            copy_lang_dir(lang_dir, run.dir)
            if (lang_dir.path / "G.fst").exists():
                replace_keeping_old(run, "G.fst", read_bytes(lang_dir.path / "G.fst"))
        replace_keeping_old(run, "G.carpa", contents)
        if not left_out:
            return run.finish()
        return run.finish(f"{len(left_out)} words are not in the lexicon and are left out: {some_of(left_out)}.")
