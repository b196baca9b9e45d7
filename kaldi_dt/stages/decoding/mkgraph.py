"""mkgraph: a decoding graph from a lang dir and a model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import copy_files, read_checked_tree
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.fst import KaldifstBridge, read_fst, write_fst
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.jobs.interrupts import ended_by_signals
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.graph import SELF_LOOP_SCALE, build_graph
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import stage_run

_PHONE_TABLES = ("word_boundary", "align_lexicon", "optional_silence", "disambig", "silence")
_COPIED = (
    "words.txt",
    "phones.txt",
    *(f"phones/{name}.{kind}" for name in _PHONE_TABLES for kind in ("txt", "int", "csl")),
)


@dataclass(frozen=True)
class MkgraphOptions(StageOptions):
    transition_scale: float = option(1.0, "scale of the transitions' log probabilities", least=0)
    self_loop_scale: float = option(SELF_LOOP_SCALE, "scale of the log probabilities of staying and leaving", least=0)
    remove_oov: bool = option(False, "leave out the paths through the OOV word")

    KALDI_SWITCHES = ("mono", "left_biphone", "quinphone")


@stage(MkgraphOptions)
def mkgraph(lang: PathLike, model_dir: PathLike, graph_dir: PathLike, **options: Any) -> Results:
    """Write `HCLG.fst` for the grammar `G.fst` in `lang`, with the tables that decoding and scoring need."""
    settings, tables = MkgraphOptions.build(options), LangDir(lang)
    with stage_run("mkgraph", settings, graph_dir, {"lang": lang, "model_dir": model_dir}) as run:
        grammar = read_fst(
            required_file(tables.path, "G.fst", "Give a lang dir with a grammar, such as data/lang_test")
        )
        graph = write_graph_dir(tables, grammar, Path(model_dir), run.dir, settings)
        run.results |= {"states": graph.num_states, "arcs": len(graph.src)}
        return run.finish(f"The graph has {graph.num_states} states and {len(graph.src)} arcs.")


def write_graph_dir(lang: LangDir, grammar: Fst, model_dir: Path, out: Path, settings: MkgraphOptions) -> Fst:
    remedy = "Give a model directory, such as exp/tri1"
    transitions = read_transitions(required_file(model_dir, "final.mdl", remedy))
    tree = read_checked_tree(model_dir, transitions)
    lang.check_model(transitions, model_dir)
    disambiguation = lang.integers("phones/disambig.int")
    lexicon = lang.lexicon_fst("L_disambig.fst", disambiguation)
    if settings.remove_oov:
        kept = ~np.isin(grammar.olabels, lang.integers("oov.int"))
        grammar = Fst._make([grammar.start, *(column[kept] for column in grammar[1:6]), grammar.finals])
    with error_context(lang.path), ended_by_signals():
        scales = settings.transition_scale, settings.self_loop_scale
        graph = build_graph(lexicon, grammar, disambiguation, tree, transitions, KaldifstBridge(), *scales)
    (out / "phones").mkdir(parents=True, exist_ok=True)
    (out / "HCLG.fst").unlink(missing_ok=True)
    copy_files(lang.path, out, _COPIED)
    write_lines(out / "num_pdfs", [transitions.num_pdfs])
    write_fst(out / "HCLG.fst", graph, const=True)
    return graph
