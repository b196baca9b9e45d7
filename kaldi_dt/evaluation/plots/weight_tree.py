"""A weighting tree, and its accuracy against the threshold."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

_LABEL_WIDTH = 40  # In characters.
_INCHES_PER_LINE = 0.115
_LEAST_COLOUR_RANGE = 0.01  # Keeps the colour scale from collapsing when every weight is 1.


def tree_picture(nodes: list[dict[str, Any]]) -> Figure:
    """The tree, with each leaf's phones and feature weights, from `tree` in the results of train-weight-tree."""
    leaves = [node for node in nodes if not node["children"]]
    labels = [textwrap.wrap(" ".join(leaf["phones"]), _LABEL_WIDTH) for leaf in leaves]
    edges = np.cumsum([0, *map(len, labels)])  # Each leaf's row is as many lines high as its label.
    middles = (edges[:-1] + edges[1:]) / 2

    figure = Figure(figsize=(7, 1.1 + _INCHES_PER_LINE * edges[-1]), layout="constrained")
    branches, heat_map = figure.subplots(1, 2, sharey=True, width_ratios=(2, 3))
    _draw_branches(branches, nodes, {leaf["node"]: middle for leaf, middle in zip(leaves, middles, strict=True)})
    branches.set_ylim(edges[-1], 0)

    weights = np.array([leaf["weights"] for leaf in leaves])
    scale = CenteredNorm(1.0, max(np.abs(weights - 1).max(), _LEAST_COLOUR_RANGE))
    mesh = heat_map.pcolormesh(np.arange(weights.shape[1] + 1) - 0.5, edges, weights, norm=scale, cmap="RdBu_r")
    heat_map.set_yticks(middles, map("\n".join, labels))
    heat_map.set(xlabel="feature")
    heat_map.tick_params(axis="y", labelleft=True, labelsize=7, length=0)
    branches.tick_params(axis="y", labelleft=False, length=0)
    for label in heat_map.get_yticklabels():
        label.set_parse_math(False)
    figure.colorbar(mesh, label="weight", fraction=0.04, aspect=40)
    return figure


def _draw_branches(axes: Axes, nodes: list[dict[str, Any]], leaf_heights: dict[int, float]) -> None:
    """Draw the tree from left to right, each parent at the mean height of its children. `nodes` has parents first."""
    levels = {0: 1}
    for node in nodes:
        for child in node["children"]:
            levels[child] = levels[node["node"]] + 1
    deepest = max(levels.values())
    heights = dict(leaf_heights)
    for node in reversed(nodes):
        number = node["node"]
        level = levels[number]
        child_heights = [heights[child] for child in node["children"]]
        if child_heights:
            heights[number] = float(np.mean(child_heights))
        end = level if child_heights else deepest  # A leaf's line runs on to its label.
        axes.plot([level - 1, end], [heights[number]] * 2, color="0.3", linewidth=0.8)
        axes.plot([level] * len(child_heights), child_heights, color="0.3", linewidth=0.8)
    axes.set(xlim=(0.5, deepest), xlabel="level")
    axes.set_xticks(range(1, deepest + 1, 1 + deepest // 10))
    axes.spines[["top", "left", "right"]].set_visible(False)


def threshold_curve(curve: list[dict[str, Any]], plain: dict[str, Any], chosen: float) -> Figure:
    """Accuracy at each threshold, from `curve`, `plain` and `error_threshold` in the results of train-weight-tree."""
    figure = Figure(figsize=(7, 2.6), layout="constrained")
    axes = figure.subplots()
    thresholds = [entry["threshold"] for entry in curve]
    for name, colour in (("train", "tab:blue"), ("dev", "tab:orange")):
        key = f"{name}_accuracy"
        if key in plain:
            axes.plot([entry[key] for entry in curve], ".-", color=colour, label=name)
            axes.axhline(plain[key], color=colour, linestyle=":", label=f"{name}, plain model")
    axes.axvline(thresholds.index(chosen), color="0.8", zorder=0, label="chosen")
    axes.set_xticks(range(len(curve)), [f"{100 * entry['threshold']:g}\n({entry['nodes']})" for entry in curve])
    axes.set(xlabel="error threshold % (nodes)", ylabel="segment accuracy %")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    return figure
