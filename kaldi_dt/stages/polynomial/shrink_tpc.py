"""shrink-tpc: a trained tree of polynomial classifiers cut to a budget."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models import schmm_dir
from kaldi_dt.stages.framework.declarations import COPIES_MODEL, MODEL
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.options.dev_set import dev_set_of
from kaldi_dt.stages.polynomial.tree_options import TreeOptions, finish_tree
from kaldi_dt.system.saving import adaptation_files, files_of
from kaldi_dt.system.system import load_system
from kaldi_dt.trainers.polynomial_tree import DevTrials, compacted, tree_metrics
from kaldi_dt.trainers.semi_continuous import save_semi_continuous
from kaldi_dt.trees.polynomial.model import Schmm
from kaldi_dt.trees.polynomial.shrinking import with_fewer_nodes, within_bytes


@dataclass(frozen=True)
class ShrinkTpcOptions(TreeOptions):
    max_nodes: int = option(0, "largest number of nodes to keep; 0 is no limit", least=0)
    max_bytes: int = option(0, "keep as many nodes as fit into a schmm.npz of this size; 0 is no limit", least=0)


@stage(ShrinkTpcOptions, reads={"model_dir": MODEL}, makes=DirType.MODEL, features=COPIES_MODEL, pictures="trade-off")
def shrink_tpc(model_dir: PathLike, out: PathLike, **options: Any) -> Results:
    """Make a trained tree of polynomial classifiers smaller or faster, without its training data.

    It keeps the nodes that gained most in training. A pruning threshold that is not given stays as it is, or with
    `--dev-data` is chosen by decoding that.

    Parameters
    ----------
    model_dir : path
        Directory made by train-tpc or shrink-tpc.
    out : path
        Model directory to write.

    Returns
    -------
    dict
        `nodes`, `depth`, `coefficients`, `bits`, `model_bytes` and `branch_threshold` describe the new tree, and
        `before` has the same for the old one. With a dev set, `dev` has each threshold and size tried.

    Notes
    -----
    - A node that goes becomes a class, with the summed emission weights of those under it.
    - `--num-terms` ranks a node's terms by forward regression on a Gaussian of the frames near its boundary, which is
      why no data is needed.
    """
    settings = ShrinkTpcOptions.build(options)
    folder = Path(model_dir)
    with stage_run(settings, out) as run:
        system = load_system(folder)
        model = system.scorer
        if not isinstance(model, Schmm):
            raise InputError("the model is a GMM, not a tree", "Give a directory made by train-tpc", folder)
        with error_context(folder):
            run.results["before"] = tree_metrics(model)
        dev = None
        if settings.dev_data:
            dev_set = dev_set_of(settings, system.transitions, folder, system.pipeline, model.dim)
            dev = DevTrials(dev_set, folder, system.adaptation)
        boundaries = schmm_dir.read_boundaries(folder, model.tree)

        num_nodes = model.tree.hierarchy.num_nodes
        if settings.max_nodes:
            num_nodes = min(num_nodes, settings.max_nodes)
        model = model.pruned(**settings.given_thresholds(model.tree.logistic))
        model = with_fewer_nodes(model, num_nodes)
        model = replace(model, classifier=compacted(run, model.tree, boundaries, settings.num_terms, settings.bits))
        if settings.max_bytes:
            with error_context(folder):
                model = within_bytes(model, settings.max_bytes, schmm_dir.model_bytes)
        cost = "what that costs in errors is measured only with --dev-data"
        if dev:
            model = dev.tuned(run, model, settings.given_thresholds(model.tree.logistic))
            run.results["before"] |= dev.errors(run, system.scorer)
            cost = dev.change(run, run.results["before"], model)

        files = files_of(folder, "tree", "phones.txt", *FEATURE_FILES) | adaptation_files(system.adaptation)
        save_semi_continuous(run.dir, model, system.transitions, boundaries[: model.tree.hierarchy.num_nodes], files)
        return finish_tree(
            run, model, "It had {nodes} nodes in {model_bytes} bytes; ".format(**run.results["before"]) + f"{cost}."
        )
