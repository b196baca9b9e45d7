"""Rescoring the lattices of a lang dir's grammar with an ARPA file."""

from pathlib import Path

import numpy as np

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.lm_sources import ids_in, model_of
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.arpa_reader import ArpaSections
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.language.model import NO_WORD
from kaldi_dt.language.rescoring import LmRescorer
from kaldi_dt.messages import log, some_of
from kaldi_dt.search.ngram import BEGIN, END


def rescorer_for(lang: LangDir, grammar_file: Path, arpa: ArpaSections) -> LmRescorer:
    """Only the n-grams of the lang dir's words are kept. The words of the grammar that the model lacks are named."""
    grammar = read_fst(grammar_file)
    listed = set(arpa.words)
    unknown = [word for word in (lang.oov_word, "<unk>", "<UNK>") if word in listed][:1]
    vocabulary = list(dict.fromkeys([*unknown, BEGIN, END, *(word for word in arpa.words if word in lang.words)]))
    of_lattice_word = np.full(max(lang.words.values()) + 1, NO_WORD)
    of_lattice_word[list(lang.words.values())] = ids_in(list(lang.words), vocabulary, 0 if unknown else NO_WORD)

    used = set(np.unique(grammar.olabels).tolist()) - {0}
    missing = [word for word, number in lang.words.items() if number in used and word not in listed]
    if 2 * len(missing) > len(used):
        cause = f"it lacks {len(missing)} of the {len(used)} words of {grammar_file} ({some_of(missing)})"
        raise InputError(cause, "Check their spelling and case")
    if missing:
        fate = f"count as {unknown[0]}" if unknown else "will not be recognised"
        log.warning(
            "%d words of the old grammar are not in the new model, and %s: %s.", len(missing), fate, some_of(missing)
        )
    return LmRescorer(grammar, model_of(arpa, vocabulary), of_lattice_word)
