"""Which pictures a stage's results give."""

from collections.abc import Callable, Iterator
from typing import Any

from matplotlib.figure import Figure

from kaldi_dt.evaluation.figures.frame_rate import frame_rate_figure
from kaldi_dt.evaluation.figures.gdt import guarantee_figure
from kaldi_dt.evaluation.figures.polynomial_tree import trade_off_figure
from kaldi_dt.evaluation.figures.training import training_curves
from kaldi_dt.evaluation.figures.weight_tree import threshold_curve, tree_picture

Results = dict[str, Any]
Drawing = tuple[str, Callable[[Results], Figure]]


def _course(results: Results) -> Figure:
    return training_curves(results["iterations"], results.get("dev", []), results.get("final_iteration"))


_OF_STAGE: dict[str, list[Drawing]] = {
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


def drawings(results: Results) -> Iterator[Drawing]:
    """Each with its caption."""
    if results.get("stage") in ("train-tpc", "shrink-tpc") and "dev" in results:
        yield (
            "Errors on dev against nodes evaluated and model size.",
            lambda own: trade_off_figure(own["dev"]),
        )
        return
    if results.get("finished") and results["stage"] in _OF_STAGE:
        yield from _OF_STAGE[results["stage"]]
        return
    if results.get("iterations") and ("fingerprint" in results or "gaussians" in results):
        yield "The objective" + " and the error on dev" * bool(results.get("dev")) + ", by iteration.", _course
