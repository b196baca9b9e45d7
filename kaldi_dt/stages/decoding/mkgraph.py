"""mkgraph: a decoding graph from a lang dir and a model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.recognition.graph_dir import TRANSITION_SCALE, write_graph_dir
from kaldi_dt.search.graph import SELF_LOOP_SCALE
from kaldi_dt.stages.framework.declarations import LANG, MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import stage_run


@dataclass(frozen=True)
class MkgraphOptions(StageOptions):
    transition_scale: float = option(TRANSITION_SCALE, "scale of the transitions' log probabilities", least=0)
    self_loop_scale: float = option(
        SELF_LOOP_SCALE, "scale of the log probabilities of staying in an HMM state and of leaving it", least=0
    )
    remove_oov: bool = option(False, "leave out the paths through the OOV word")

    KALDI_SWITCHES = ("mono", "left_biphone", "quinphone")


@stage(MkgraphOptions, reads={"lang": LANG, "model_dir": MODEL})
def mkgraph(lang: PathLike, model_dir: PathLike, graph_dir: PathLike, **options: Any) -> Results:
    """Build the decoding graph `HCLG.fst`, as Kaldi's utils/mkgraph.sh does.

    Parameters
    ----------
    lang : path
        Lang dir with a grammar, `G.fst`.
    model_dir : path
        Model directory with `final.mdl` and `tree`.
    graph_dir : path
        Directory for the graph, and for the tables that decoding and scoring need.

    Returns
    -------
    dict
        `states` and `arcs`, the size of the graph.

    Differences from Kaldi
    ----------------------
    - The graph is always built anew, and nothing is kept in the lang dir's `tmp/`. Grammar FSTs are not supported.
    """
    settings = MkgraphOptions.build(options)
    lang_dir = LangDir(lang)
    with stage_run(settings, graph_dir) as run:
        grammar_file = required_file(lang_dir.path, "G.fst", "Give a lang dir with a grammar, such as data/lang_test")
        graph = write_graph_dir(
            lang_dir,
            read_fst(grammar_file),
            Path(model_dir),
            run.dir,
            transition_scale=settings.transition_scale,
            self_loop_scale=settings.self_loop_scale,
            remove_oov=settings.remove_oov,
        )
        run.results |= {"states": graph.num_states, "arcs": len(graph.src)}
        return run.finish(f"The graph has {graph.num_states} states and {len(graph.src)} arcs.")
