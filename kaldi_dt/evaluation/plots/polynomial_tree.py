"""What a tree of polynomial classifiers pays in errors for being fast, and for being small."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter


def trade_off_figure(dev: dict[str, list[dict[str, Any]]], gaussians: float | None = None) -> Figure:
    """Errors against work and against size, from `dev` in the results of train-tpc or shrink-tpc.

    `gaussians` is the error rate of a Gaussian codebook, to draw beside the tree's.
    """
    figure = Figure(figsize=(7, 3.3), layout="constrained")
    work, size = figure.subplots(1, 2, sharey=True)
    by_size = dev["sizes"]
    by_threshold = dev.get("branch_thresholds", by_size[-1:])
    work.plot(
        [100 * row["share_of_nodes_evaluated"] for row in by_threshold], [row["wer"] for row in by_threshold], ".-"
    )
    size.plot([row["model_bytes"] / 1000 for row in by_size], [row["wer"] for row in by_size], ".-", label="tree")
    for axes, label in ((work, "nodes evaluated, % (by branch threshold)"), (size, "model size, kB (by nodes kept)")):
        if gaussians is not None:
            axes.axhline(gaussians, color="0.4", linestyle="--", linewidth=1, label="Gaussians")
        axes.set(xscale="log", xlabel=label)
        low, high = axes.get_xlim()
        ticks_in_decade = (1, 2, 5) if high > 4 * low else range(1, 10)  # A short axis needs closer ticks.
        axes.xaxis.set_major_locator(LogLocator(subs=ticks_in_decade))
        axes.xaxis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter())
        axes.spines[["top", "right"]].set_visible(False)
    work.set_ylabel("errors on dev, %")
    if gaussians is not None:
        size.legend(frameon=False)
    return figure
