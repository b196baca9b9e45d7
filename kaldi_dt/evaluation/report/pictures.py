"""Which pictures a stage's results give."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from kaldi_dt.evaluation.plots.frame_rate import frame_rate_figure
from kaldi_dt.evaluation.plots.gdt import guarantee_figure
from kaldi_dt.evaluation.plots.polynomial_tree import trade_off_figure
from kaldi_dt.evaluation.plots.training import training_curves
from kaldi_dt.evaluation.plots.weight_tree import threshold_curve, tree_picture

Results = dict[str, Any]
Drawing = tuple[str, Callable[[Results], Figure]]


def _course(results: Results) -> Figure:
    return training_curves(results["iterations"], results.get("dev", []), results.get("final_iteration"))


def _crf_course(results: Results) -> Figure:
    steps = results["iterations"]
    dev = [{"model": each["iteration"], "wer": each["dev_wer"]} for each in steps if "dev_wer" in each]
    return training_curves(steps or [{"iteration": 0, "loss": 0.0}], dev, results["chosen"]["iteration"])


_OF_STAGE: dict[str, list[Drawing]] = {
    "train-crf": [("The loss and the error on dev, by iteration.", _crf_course)],
    "train-weight-tree": [
        ("The tree, with each leaf's phones and feature weights.", lambda results: tree_picture(results["tree"])),
        (
            "Segment accuracy against the threshold at which nodes are no longer split.",
            lambda results: threshold_curve(results["curve"], results["plain"], results["error_threshold"]),
        ),
    ],
    "train-gdt": [
        ("Each pair of phones against its guarantee.", lambda results: guarantee_figure(results["guarantee"])),
    ],
    "train-vfr": [
        ("The chosen frame shift over a spectrogram.", lambda results: frame_rate_figure(results["example"])),
    ],
}


def drawings(results: Results) -> list[Drawing]:
    """Each with its caption."""
    stage = results.get("stage", "")
    if stage in ("train-tpc", "shrink-tpc"):
        caption = "Errors on dev against nodes evaluated and model size."
        return [(caption, lambda own: trade_off_figure(own["dev"]))] if "dev" in results else []
    if stage == "train-gdt" and not results["optimisation"]["steps"]:  # The DCT baseline.
        return []
    if stage in _OF_STAGE:
        return _OF_STAGE[stage]
    if results.get("iterations") and ("fingerprint" in results or "gaussians" in results):
        return [("The objective" + " and the error on dev" * bool(results.get("dev")) + ", by iteration.", _course)]
    return []
