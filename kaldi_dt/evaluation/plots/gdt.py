"""train-gdt's pairs of phones against their guarantee."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

_COLOURS = {"dont-care": "0.75", "constrained": "C0", "discriminatory-only": "C2", "discriminatory": "C1"}
_NUM_LABELLED = 3  # The discriminatory pairs with the largest errors are named.
_HIGHEST_SHOWN = 3  # Times the guaranteed limit. Only pairs without a guarantee can lie above.
_ERROR_FLOOR = 1e-300  # Keeps ratios and logs finite.
_CROWDED = 30  # A group of more pairs gets small dots.


def guarantee_figure(guarantee: dict[str, Any]) -> Figure:
    """By what factor each pair's error changed, from `guarantee` in the results of train-gdt."""
    pairs = guarantee["pairs"]
    limit = 1 / guarantee["delta"]
    before = np.maximum([pair["before"] for pair in pairs], _ERROR_FLOOR)
    after = np.maximum([pair["after"] for pair in pairs], _ERROR_FLOOR)
    factors = after / before
    groups = np.array([pair["group"] for pair in pairs])

    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for group, colour in _COLOURS.items():
        members = groups == group
        count = members.sum()
        if count:
            size = 9 if count > _CROWDED else 30
            axes.scatter(before[members], factors[members], size, colour, linewidths=0, label=f"{group} ({count})")
    discriminatory = np.flatnonzero(np.char.startswith(groups, "discriminatory"))
    largest_first = discriminatory[np.argsort(-before[discriminatory])]
    for rank, index in enumerate(largest_first[:_NUM_LABELLED]):
        axes.annotate(
            ":".join(pairs[index]["phones"]),
            xy=(before[index], factors[index]),
            xytext=(1.02, 0.8 - 0.08 * rank),
            textcoords="axes fraction",
            arrowprops={"arrowstyle": "-", "linewidth": 0.5},
            fontsize=9,
            parse_math=False,
        )
    axes.axhline(1, color="0.4", linewidth=0.6)
    axes.axhline(limit, color="C3", linestyle="--", linewidth=1, label=f"guarantee ({limit:.3g})")
    axes.set(xscale="log", xlabel="Bhattacharyya bound with the DCT", ylabel="after / before")
    axes.set_ylim(0, 1.1 * min(max(limit, factors.max()), _HIGHEST_SHOWN * limit))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return figure
