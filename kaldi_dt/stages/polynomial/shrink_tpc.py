"""shrink-tpc: a trained tree of polynomial classifiers cut to a budget."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models import schmm_dir
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.polynomial.semi_continuous import clear_system, finish_system
from kaldi_dt.stages.polynomial.tree_tuning import DevTrials, TreeOptions, compacted, finish_tree, tree_metrics
from kaldi_dt.stages.shared.systems import load_system
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.shrinking import with_fewer_nodes


@dataclass(frozen=True)
class ShrinkTpcOptions(TreeOptions):
    max_nodes: int = option(0, "keep at most so many nodes; 0 is no limit", least=0)
    max_bytes: int = option(0, "keep as many nodes as fit into a schmm.npz of this size; 0 is no limit", least=0)


@stage(ShrinkTpcOptions)
def shrink_tpc(model_dir: PathLike, out: PathLike, **options: Any) -> Results:
    """Keep the nodes that gained most in training. It needs no data; a threshold that is not given stays as it is."""
    settings, folder = ShrinkTpcOptions.build(options), Path(model_dir)
    with stage_run("shrink-tpc", settings, out, {"model_dir": model_dir}) as run:
        system = load_system(folder)
        if not isinstance(model := system.scorer, Schmm):
            raise InputError("the model is a GMM, not a tree", "Give a directory made by train-tpc", folder)
        with error_context(folder):
            run.results["before"] = tree_metrics(model)
        dev = DevTrials(settings, system.transitions, folder, system.pipeline, model.dim) if settings.dev_data else None
        boundaries, count = schmm_dir.read_boundaries(folder, model.tree), model.tree.hierarchy.num_nodes
        model = model.pruned(**settings.thresholds(model.tree.logistic))
        model = with_fewer_nodes(model, min(settings.max_nodes or count, count))
        model = replace(model, classifier=compacted(run, model.tree, boundaries, settings))
        if settings.max_bytes:
            with error_context(folder):
                model = _within(model, settings.max_bytes)
        if dev:
            model = dev.tuned(run, model)
        clear_system(run.dir)
        copy_files(folder, run.dir, ("tree", "phones.txt", *FEATURE_FILES))
        finish_system(run, model, system.transitions, boundaries[: model.tree.hierarchy.num_nodes])
        return finish_tree(run, model)


def _within(model: Schmm, budget: int) -> Schmm:
    def size(num_nodes: int) -> int:
        return schmm_dir.model_bytes(with_fewer_nodes(model, num_nodes))

    if not (fitting := bisect_right(range(1, model.tree.hierarchy.num_nodes + 1), budget, key=size)):
        raise InputError(f"even with one node the model takes {size(1)} bytes", "Raise --max-bytes")
    return with_fewer_nodes(model, fitting)
