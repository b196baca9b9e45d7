"""The frame shift that each selector chooses, over the spectrogram that it sees."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

_RANGE = 60  # Decibels shown.
_COLOURS = {"mce": "#d1495b", "ml": "#00798c"}


def frame_rate_figure(example: dict[str, Any]) -> Figure:
    """From `example` in the results of train-vfr."""
    decibels, edges, chosen = np.array(example["decibels"]), example["segment_edges"], example["shifts"]
    figure = Figure(figsize=(7, 1.0 + 1.6 * len(chosen)), layout="constrained")
    panels = figure.subplots(len(chosen), sharex=True, squeeze=False)[:, 0]
    for axes, (name, shifts) in zip(panels, chosen.items(), strict=True):
        box, top = (0, edges[-1], 0.5, len(decibels) + 0.5), decibels.max()
        axes.imshow(decibels, "Greys", aspect="auto", origin="lower", extent=box, vmin=top - _RANGE, vmax=top + 10)
        axes.set_ylabel("mel band")
        axes.set_yticks([1, len(decibels) // 2, len(decibels)])
        rate, colour = axes.twinx(), _COLOURS.get(name, "C1")
        rate.stairs(shifts, edges, baseline=None, color=colour, linewidth=1.6)
        rate.set(ylim=(10.8, 4.2), yticks=[10, 7.5, 5])
        rate.set_ylabel(f"{name.upper()} shift (ms)", color=colour, parse_math=False)
    panels[0].set_title(example["utterance"], fontsize="medium", parse_math=False)
    panels[-1].set_xlabel("seconds")
    return figure
