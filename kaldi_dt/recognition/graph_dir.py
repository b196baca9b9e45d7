"""Making a graph dir: the work of the mkgraph stage, which make-denlats also needs."""

from pathlib import Path

import numpy as np

from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL, copy_files, read_checked_tree
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.fst import KaldifstBridge, write_fst
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.jobs.interrupts import ended_by_signals
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.grammar import unigram_grammar, word_counts
from kaldi_dt.search.graph import SELF_LOOP_SCALE, build_graph
from kaldi_dt.search.layout import Graph, search_graph

TRANSITION_SCALE = 1.0
_PHONE_TABLES = ("word_boundary", "align_lexicon", "optional_silence", "disambig", "silence")
_COPIED_FROM_LANG = (
    "words.txt",
    "phones.txt",
    *(f"phones/{name}.{kind}" for name in _PHONE_TABLES for kind in ("txt", "int", "csl")),
)


def write_graph_dir(
    lang: LangDir,
    grammar: Fst,
    model_dir: Path,
    out: Path,
    transition_scale: float = TRANSITION_SCALE,
    self_loop_scale: float = SELF_LOOP_SCALE,
    remove_oov: bool = False,
) -> Fst:
    """Build HCLG for `grammar` and the model, write it to `out` with the tables that scoring needs, and return it."""
    remedy = "Give a model directory, such as exp/tri1"
    transitions = read_transitions(required_file(model_dir, FINAL_MODEL, remedy))
    tree = read_checked_tree(model_dir, transitions)
    lang.check_model(transitions, model_dir)
    disambiguation = lang.integers("phones/disambig.int")
    lexicon = lang.lexicon_fst("L_disambig.fst", disambiguation)
    if remove_oov:
        grammar = _without_words(grammar, lang.integers("oov.int"))
    with error_context(lang.path), ended_by_signals():
        graph = build_graph(
            lexicon, grammar, disambiguation, tree, transitions, KaldifstBridge(), transition_scale, self_loop_scale
        )
    (out / "phones").mkdir(parents=True, exist_ok=True)
    (out / "HCLG.fst").unlink(missing_ok=True)  # An old graph must never stand beside new tables.
    copy_files(lang.path, out, _COPIED_FROM_LANG)
    write_lines(out / "num_pdfs", [transitions.num_pdfs])
    # No arc has these labels any more, but utils/lang/adjust_unk_graph.sh asks for the file.
    num_symbols = len(disambiguation) + (tree.central_position < tree.context_width - 1)  # Right context adds one.
    write_lines(out / "disambig_tid.int", range(transitions.num_ids + 1, transitions.num_ids + 1 + num_symbols))
    write_fst(out / "HCLG.fst", graph, const=True)
    return graph


def _without_words(grammar: Fst, words: list[int]) -> Fst:
    kept = ~np.isin(grammar.olabels, words)
    return grammar._replace(
        src=grammar.src[kept],
        dst=grammar.dst[kept],
        ilabels=grammar.ilabels[kept],
        olabels=grammar.olabels[kept],
        costs=grammar.costs[kept],
    )


def denominator_graph(lang: LangDir, ali: AliDir, transcripts: list[Array], out: Path) -> Graph:
    """The graph of a unigram of the transcripts' word ids, which is also written to the graph dir `out`."""
    grammar = unigram_grammar(word_counts(transcripts))
    return search_graph(write_graph_dir(lang, grammar, ali.path, out), ali.transitions)
