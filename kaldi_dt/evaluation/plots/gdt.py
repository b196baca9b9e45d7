"""train-gdt's pairs of phones against their guarantee."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

_COLOURS = {"dont-care": "0.75", "constrained": "C0", "discriminatory-only": "C2", "discriminatory": "C1"}
_NAMED = 3  # The discriminatory pairs with the largest errors.
_HIGHEST = 3  # Times the limit: only pairs without a guarantee can lie above.
_SMALLEST = 1e-300


def guarantee_figure(guarantee: dict[str, Any]) -> Figure:
    """From the `guarantee` of train-gdt's `results.json`: by what factor each pair's error changed."""
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes, pairs, limit = figure.subplots(), guarantee["pairs"], 1 / guarantee["delta"]
    before, after = (np.maximum([pair[key] for pair in pairs], _SMALLEST) for key in ("before", "after"))
    groups, factors = np.array([pair["group"] for pair in pairs]), after / before
    for group, colour in _COLOURS.items():
        if (own := groups == group).any():
            size = 9 if own.sum() > 30 else 30
            axes.scatter(before[own], factors[own], size, colour, linewidths=0, label=f"{group} ({own.sum()})")
    chosen = np.flatnonzero(np.char.startswith(groups, "discriminatory"))
    for rank, at in enumerate(chosen[np.argsort(-before[chosen])][:_NAMED]):
        name, line = ":".join(pairs[at]["phones"]), {"arrowstyle": "-", "linewidth": 0.5}
        point, place = (before[at], factors[at]), (1.02, 0.8 - 0.08 * rank)
        axes.annotate(name, point, place, textcoords="axes fraction", arrowprops=line, fontsize=9, parse_math=False)
    axes.axhline(1, color="0.4", linewidth=0.6)
    axes.axhline(limit, color="C3", linestyle="--", linewidth=1, label=f"guarantee ({limit:.3g})")
    measure = "smoothed error rate" if guarantee["error"] == "mce" else "Bhattacharyya bound"
    axes.set(xscale="log", xlabel=f"{measure} with the DCT", ylabel="after / before")
    axes.set_ylim(0, 1.1 * min(max(limit, factors.max()), _HIGHEST * limit))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return figure
