"""A weighting tree, and its accuracy against the threshold."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

_LABEL_WIDTH, _INCHES_A_LINE = 40, 0.115


def tree_picture(nodes: list[dict[str, Any]]) -> Figure:
    """`nodes` is `tree` of results.json. Beside each leaf's phones are the weights that decide last among them."""
    leaves = [node for node in nodes if not node["children"]]
    labels = [textwrap.wrap(" ".join(leaf["phones"]), _LABEL_WIDTH) for leaf in leaves]
    edges = np.cumsum([0, *map(len, labels)])
    figure = Figure(figsize=(7, 1.1 + _INCHES_A_LINE * edges[-1]), layout="constrained")
    branches, heat = figure.subplots(1, 2, sharey=True, width_ratios=(2, 3))
    middles = (edges[:-1] + edges[1:]) / 2
    row, level = {leaf["node"]: middle for leaf, middle in zip(leaves, middles, strict=True)}, {0: 1}
    for node in nodes:
        level |= dict.fromkeys(node["children"], level[node["node"]] + 1)
    deepest = max(level.values())
    for node in reversed(nodes):
        here, below = level[node["node"]], [row[child] for child in node["children"]]
        middle = row[node["node"]] = np.mean(below) if below else row[node["node"]]
        branches.plot([here - 1, here if below else deepest], [middle] * 2, color="0.3", linewidth=0.8)
        branches.plot([here] * len(below), below, color="0.3", linewidth=0.8)
    branches.set(xlim=(0.5, deepest), ylim=(edges[-1], 0), xlabel="level")
    branches.set_xticks(range(1, deepest + 1, 1 + deepest // 10))
    branches.spines[["top", "left", "right"]].set_visible(False)
    weights = np.array([leaf["weights"] for leaf in leaves])
    scale = CenteredNorm(1.0, max(np.abs(weights - 1).max(), 0.01))
    mesh = heat.pcolormesh(np.arange(weights.shape[1] + 1) - 0.5, edges, weights, norm=scale, cmap="RdBu_r")
    heat.set_yticks(middles, map("\n".join, labels))
    heat.set(xlabel="feature")
    heat.tick_params(axis="y", labelleft=True, labelsize=7, length=0)
    branches.tick_params(axis="y", labelleft=False, length=0)
    for label in heat.get_yticklabels():
        label.set_parse_math(False)
    figure.colorbar(mesh, label="weight", fraction=0.04, aspect=40)
    return figure


def threshold_curve(curve: list[dict[str, Any]], plain: dict[str, Any], chosen: float) -> Figure:
    """From `curve`, `plain` and `error_threshold` of results.json. The thresholds are evenly spaced."""
    figure = Figure(figsize=(7, 2.6), layout="constrained")
    axes, thresholds = figure.subplots(), [entry["threshold"] for entry in curve]
    for name, colour in (("train", "tab:blue"), ("dev", "tab:orange")):
        if (key := f"{name}_accuracy") in plain:
            axes.plot([entry[key] for entry in curve], ".-", color=colour, label=name)
            axes.axhline(plain[key], color=colour, linestyle=":", label=f"{name}, plain model")
    axes.axvline(thresholds.index(chosen), color="0.8", zorder=0, label="chosen")
    axes.set_xticks(range(len(curve)), [f"{100 * entry['threshold']:g}\n({entry['nodes']})" for entry in curve])
    axes.set(xlabel="error threshold % (nodes)", ylabel="segment accuracy %")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    return figure
