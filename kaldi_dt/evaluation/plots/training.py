"""The course of an iterative training."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# The keys under which stages record their objective, each with its label.
_MEASURES = {"objective": "objective", "loglike": "log-likelihood a frame", "loss": "loss"}


def training_curves(iterations: list[dict[str, Any]], dev: list[dict[str, Any]], chosen: int | None) -> Figure:
    """The objective by iteration, and beside it each model's error if `dev` has any. `chosen` is the final model."""
    figure = Figure(figsize=(7 if dev else 3.2, 2.2), layout="constrained")
    axes = figure.subplots(1, 2 if dev else 1, squeeze=False)[0]
    measure = next(name for name in _MEASURES if name in iterations[0])
    axes[0].plot([each["iteration"] for each in iterations], [each[measure] for each in iterations], ".-")
    axes[0].set(xlabel="iteration", ylabel=_MEASURES[measure])
    if dev:
        axes[1].plot([each["model"] for each in dev], [each["wer"] for each in dev], ".-", color="tab:orange")
        final = [each["wer"] for each in dev if each["model"] == chosen]
        axes[1].plot([chosen] * len(final), final, "o", color="black", fillstyle="none", markersize=9, label="kept")
        axes[1].set(xlabel="iterations done", ylabel="dev error %")
        axes[1].legend(frameon=False)
    for each in axes:
        each.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        each.spines[["top", "right"]].set_visible(False)
    return figure
