"""The frame shift that each selector chooses, over the spectrogram that it sees."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

_DYNAMIC_RANGE = 60  # In decibels below the peak. Anything weaker is white.
_HEADROOM = 10  # In decibels above the peak, so that the spectrogram stays grey under the line.
_SHIFT_TICKS = [10, 7.5, 5]  # In milliseconds.
_SHIFT_LIMITS = (10.8, 4.2)  # Reversed, so that a higher frame rate is drawn higher.
_COLOURS = {"mce": "#d1495b", "ml": "#00798c"}


def frame_rate_figure(example: dict[str, Any]) -> Figure:
    """A panel for each selector, from `example` in the results of train-vfr."""
    decibels = np.array(example["decibels"])  # [mel band, time]
    edges = example["segment_edges"]
    shifts_by_selector = example["shifts"]
    num_bands = len(decibels)
    peak = decibels.max()

    figure = Figure(figsize=(7, 1.0 + 1.6 * len(shifts_by_selector)), layout="constrained")
    panels = figure.subplots(len(shifts_by_selector), sharex=True, squeeze=False)[:, 0]
    for axes, (name, shifts) in zip(panels, shifts_by_selector.items(), strict=True):
        axes.imshow(
            decibels,
            "Greys",
            aspect="auto",
            origin="lower",
            extent=(0, edges[-1], 0.5, num_bands + 0.5),
            vmin=peak - _DYNAMIC_RANGE,
            vmax=peak + _HEADROOM,
        )
        axes.set_ylabel("mel band")
        axes.set_yticks([1, num_bands // 2, num_bands])
        colour = _COLOURS.get(name, "C1")
        shift_axes = axes.twinx()
        shift_axes.stairs(shifts, edges, baseline=None, color=colour, linewidth=1.6)
        shift_axes.set(ylim=_SHIFT_LIMITS, yticks=_SHIFT_TICKS)
        shift_axes.set_ylabel(f"{name.upper()} shift (ms)", color=colour, parse_math=False)
    panels[0].set_title(example["utterance"], fontsize="medium", parse_math=False)
    panels[-1].set_xlabel("seconds")
    return figure
