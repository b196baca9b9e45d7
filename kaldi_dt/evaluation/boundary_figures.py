"""The figures by which aligners are compared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_TOLERANCES = (10, 20, 50, 200)  # In ms.
BIN_EDGES = np.arange(-102.5, 105, 5)


class BoundaryFigures(NamedTuple):
    """Errors are in ms. The `bias` is above 0 if the boundaries are late."""

    count: int  # type: ignore[assignment]
    mean: float
    median: float
    bias: float
    within: dict[str, float]  # For each tolerance, the boundaries in %.


def figures_of(seconds: Sequence[float]) -> BoundaryFigures:
    errors = np.round(1000 * np.array(seconds), 6)
    sizes = np.abs(errors)
    within = {str(tolerance): 100 * float(np.mean(sizes <= tolerance)) for tolerance in _TOLERANCES}
    return BoundaryFigures(len(errors), float(sizes.mean()), float(np.median(sizes)), float(errors.mean()), within)


def histogram(seconds: Sequence[float]) -> list[int]:
    """The errors between the `BIN_EDGES`. The outer bins have all beyond them too."""
    return np.histogram(np.clip(1000 * np.array(seconds), BIN_EDGES[0], BIN_EDGES[-1]), BIN_EDGES)[0].tolist()
