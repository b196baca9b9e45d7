"""Which pictures a stage's results give."""

from collections.abc import Callable, Iterator
from typing import Any

from matplotlib.figure import Figure

from kaldi_dt.evaluation.figures.training import training_curves

Results = dict[str, Any]
Drawing = tuple[str, Callable[[Results], Figure]]


def _course(results: Results) -> Figure:
    return training_curves(results["iterations"], results.get("dev", []), results.get("final_iteration"))


def drawings(results: Results) -> Iterator[Drawing]:
    """Each with its caption."""
    if results.get("iterations") and ("final_iteration" in results or "gaussians" in results):
        yield "The objective" + " and the error on dev" * bool(results.get("dev")) + ", by iteration.", _course
