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
    return _tidied(figure)


def network_curves(epochs: list[dict[str, Any]], chosen: int) -> Figure:
    """A network's loss by epoch, and beside it the held-out accuracy if there is one. `chosen` is the epoch kept."""
    has_held_out = "held_out_loss" in epochs[0]
    figure = Figure(figsize=(7 if has_held_out else 3.2, 2.2), layout="constrained")
    axes = figure.subplots(1, 2 if has_held_out else 1, squeeze=False)[0]
    numbers = [each["iteration"] for each in epochs]
    axes[0].plot(numbers, [each["loss"] for each in epochs], ".-", label="training")
    axes[0].set(xlabel="epoch", ylabel="cross-entropy")
    if has_held_out:
        accuracies = [each["held_out_accuracy"] for each in epochs]
        axes[0].plot(numbers, [each["held_out_loss"] for each in epochs], ".-", label="held out")
        axes[1].plot(numbers, accuracies, ".-", color="tab:orange")
        kept = accuracies[numbers.index(chosen)]
        axes[1].plot(chosen, kept, "o", color="black", fillstyle="none", markersize=9, label="kept")
        axes[1].set(xlabel="epoch", ylabel="held-out frames right %")
        for each in axes:
            each.legend(frameon=False)
    return _tidied(figure)


def _tidied(figure: Figure) -> Figure:
    for axes in figure.axes:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        axes.spines[["top", "right"]].set_visible(False)
    return figure
