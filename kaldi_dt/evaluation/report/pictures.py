"""Which pictures a stage's results give."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from kaldi_dt.evaluation.plots.alignment import alignment_figure
from kaldi_dt.evaluation.plots.boundaries import class_grid, error_histograms
from kaldi_dt.evaluation.plots.frame_rate import frame_rate_figure
from kaldi_dt.evaluation.plots.gdt import guarantee_figure
from kaldi_dt.evaluation.plots.polynomial_tree import trade_off_figure
from kaldi_dt.evaluation.plots.training import network_curves, training_curves
from kaldi_dt.evaluation.plots.weight_tree import threshold_curve, tree_picture

Results = dict[str, Any]
Drawing = tuple[str, Callable[[Results], Figure]]  # A caption, and the function that draws the figure.


def _iteration_curves(results: Results) -> Figure:
    return training_curves(results["iterations"], results.get("dev", []), results.get("final_iteration"))


def _crf_curves(results: Results) -> Figure:
    steps = results["iterations"]
    dev = [{"model": each["iteration"], "wer": each["dev_wer"]} for each in steps if "dev_wer" in each]
    return training_curves(steps or [{"iteration": 0, "loss": 0.0}], dev, results["chosen"]["iteration"])


_DRAWINGS: dict[str, list[Drawing]] = {
    "alignment": [("An alignment over its spectrogram.", lambda results: alignment_figure(results["example"]))],
    "boundaries": [
        (
            "The errors of the boundaries. The grey band is within 20 ms.",
            lambda results: error_histograms(results["histograms"]),
        ),
        (
            "The mean error by the classes of the two phones, with their number.",
            lambda results: class_grid(results["classes"]),
        ),
    ],
    "crf": [("The loss and the error on dev, by iteration.", _crf_curves)],
    "network": [
        (
            "The loss on the augmented training data and on held-out speech, and the frames right there, by epoch.",
            lambda results: network_curves(results["iterations"], results["final_iteration"]),
        ),
    ],
    "weighting tree": [
        ("The tree, with each leaf's phones and feature weights.", lambda results: tree_picture(results["tree"])),
        (
            "Segment accuracy against the threshold at which nodes are no longer split.",
            lambda results: threshold_curve(results["curve"], results["plain"], results["error_threshold"]),
        ),
    ],
    "guarantee": [
        ("Each pair of phones against its guarantee.", lambda results: guarantee_figure(results["guarantee"])),
    ],
    "frame rate": [
        ("The chosen frame shift over a spectrogram.", lambda results: frame_rate_figure(results["example"])),
    ],
}


def drawings(results: Results, kind: str) -> list[Drawing]:
    """The drawings that suit one stage's `results.json`. There may be none. `kind` is what it declares."""
    if kind == "trade-off":
        caption = "Errors on dev against nodes evaluated and model size."
        return [(caption, lambda results: trade_off_figure(results["dev"]))] if "dev" in results else []
    if kind == "guarantee" and not results.get("optimisation", {}).get("steps"):  # It is the DCT, so nothing changed.
        return []
    if kind == "boundaries" and not results["classes"]:  # There are only words.
        return _DRAWINGS[kind][:1]
    if kind in _DRAWINGS:
        return _DRAWINGS[kind]
    if results.get("iterations") and ("fingerprint" in results or "gaussians" in results):
        # Discriminative training records a fingerprint, and maximum-likelihood training its Gaussians.
        shown = "The objective and the error on dev" if results.get("dev") else "The objective"
        return [(f"{shown}, by iteration.", _iteration_curves)]
    return []
