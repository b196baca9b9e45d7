"""The words and phones of an alignment, under its spectrogram."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_COLOUR = "#d1495b"


def alignment_figure(example: dict[str, Any]) -> Figure:
    """From `example` in the results of force-align."""
    levels = np.array([np.frombuffer(bytes.fromhex(row), np.uint8) for row in example["spectrogram"]])
    limits = example["start"], example["end"]
    words = example["words"]

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    sound, phone_tier, word_tier = figure.subplots(3, sharex=True, height_ratios=(6, 1, 1))
    sound.imshow(levels, "Greys", aspect="auto", origin="lower", extent=(*limits, 0, example["top_frequency"] / 1000))
    sound.vlines([word[edge] for word in words for edge in ("start", "end")], *sound.get_ylim(), _COLOUR, linewidth=0.7)
    sound.set(ylabel="kHz", xlim=limits)
    sound.set_title(example["recording"], fontsize="medium", parse_math=False)
    _draw_tier(phone_tier, [phone for word in words for phone in word["phones"]], "phone", "xx-small")
    _draw_tier(word_tier, words, "word", "small")
    word_tier.set_xlabel("seconds")
    return figure


def _draw_tier(axes: Axes, units: list[dict[str, Any]], kind: str, size: str) -> None:
    axes.set(yticks=[], ylim=(0, 1))
    axes.set_ylabel(f"{kind}s", rotation=0, ha="right", va="center")
    for unit in units:
        axes.axvspan(unit["start"], unit["end"], facecolor="#f6f6f6", edgecolor=_COLOUR, linewidth=0.7)
        middle = (unit["start"] + unit["end"]) / 2
        axes.text(middle, 0.5, unit[kind], ha="center", va="center", size=size, parse_math=False, clip_on=True)
