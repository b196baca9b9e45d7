"""The errors of an aligner's boundaries, from the results of score-alignments."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from kaldi_dt.evaluation.boundary_figures import BIN_EDGES

_MOST_CLASSES = 16


def error_histograms(histograms: dict[str, list[int]]) -> Figure:
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    for name, counts in histograms.items():
        axes.stairs(100 * np.array(counts) / sum(counts), BIN_EDGES, label=name.replace("_", " "))
    axes.axvspan(-20, 20, color="#f0f0f0", zorder=0)
    axes.set(xlabel="ms later than the reference; the outer bins have all beyond", ylabel="% of the boundaries")
    axes.legend()
    return figure


def class_grid(classes: list[dict[str, Any]]) -> Figure:
    """The colour is the bias. Each cell also has the mean error and the number of boundaries."""
    counts: Counter[str] = Counter()
    for each in classes:
        counts.update({each["left"]: each["count"]})
        counts.update({each["right"]: each["count"]})
    names = [name for name, _ in counts.most_common(_MOST_CLASSES)]
    figure = Figure(figsize=(2.5 + 0.7 * len(names), 1.5 + 0.5 * len(names)), layout="constrained")
    axes = figure.subplots()
    biases = np.full((len(names), len(names)), np.nan)
    for each in classes:
        if each["left"] in names and each["right"] in names:
            row, column = names.index(each["left"]), names.index(each["right"])
            biases[row, column] = each["bias"]
            axes.text(
                column, row, f"{each['mean']:.0f} ms\n({each['count']})", ha="center", va="center", size="x-small"
            )
    image = axes.imshow(biases.clip(-30, 30), "RdBu_r", vmin=-50, vmax=50, aspect="auto")
    figure.colorbar(image, label="ms later than the reference", boundaries=np.arange(-30, 31, 5))
    axes.set_xticks(range(len(names)), names, rotation=30, ha="right", parse_math=False)
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.set(xlabel="after the boundary", ylabel="before it")
    return figure
