"""What a tree of polynomial classifiers pays in errors for being fast, and for being small."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

Trials = dict[str, list[dict[str, Any]]]


def trade_off_figure(dev: Trials, others: Mapping[str, Trials] | None = None, gaussians: float | None = None) -> Figure:
    """From the `dev` in the `results.json` of train-tpc or shrink-tpc.

    `others` are those of further trees by name, and `gaussians` is an error rate to draw as a line.
    """
    figure = Figure(figsize=(7, 3.3), layout="constrained")
    work, size = figure.subplots(1, 2, sharey=True)
    for number, (name, trials) in enumerate({"tree": dev, **(others or {})}.items()):
        style: dict[str, Any] = {"color": f"C{number}", "marker": "o", "markersize": 3.5, "linewidth": 1.2}
        pruned, cut = trials.get("branch_thresholds", trials["sizes"][-1:]), trials["sizes"]
        work.plot([100 * row["share_of_nodes_evaluated"] for row in pruned], [row["wer"] for row in pruned], **style)
        size.plot([row["model_bytes"] / 1000 for row in cut], [row["wer"] for row in cut], label=name, **style)
    for axes, label in ((work, "nodes evaluated, % (by branch threshold)"), (size, "model size, kB (by nodes kept)")):
        if gaussians is not None:
            axes.axhline(gaussians, color="0.4", linestyle="--", linewidth=1, label="Gaussians")
        axes.set(xscale="log", xlabel=label)
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 4 * low else range(1, 10)))
        axes.xaxis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
    work.set_ylabel("errors on dev, %")
    if others or gaussians is not None:
        legend = figure.legend(*size.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure
