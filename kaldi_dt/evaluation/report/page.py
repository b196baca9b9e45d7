"""Filling in the page. The template escapes all text, and the page may load nothing."""

import base64
import io
import warnings
from collections.abc import Callable
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from kaldi_dt.evaluation.error_rates import GAP
from kaldi_dt.evaluation.report.comparison import Comparison

_DOTS_PER_INCH = 130
_SMALL_WIDTH = 4  # In inches. Narrower pictures may stand side by side.


class Picture(NamedTuple):
    """A plot, ready to be embedded in the page."""

    caption: str
    png: str  # In base 64.
    is_small: bool


class Section(NamedTuple):
    """The pictures of what one stage did in the directory `name`."""

    name: str
    stage: str
    pictures: list[Picture]


def printable(value: Any) -> Any:
    """Turn bytes that are not UTF-8 into backslash escapes, in text at any depth of JSON data."""
    if isinstance(value, dict):
        return {printable(key): printable(part) for key, part in value.items()}
    if isinstance(value, list):
        return list(map(printable, value))
    if isinstance(value, str):
        return value.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return value


def picture(caption: str, draw: Callable[[], Figure]) -> Picture:
    """Call `draw`, and encode its figure as a PNG."""
    png = io.BytesIO()
    with warnings.catch_warnings():
        # A phone or a name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = draw()
        figure.savefig(png, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return Picture(caption, base64.b64encode(png.getvalue()).decode(), figure.get_figwidth() < _SMALL_WIDTH)


def render(comparisons: list[Comparison], sections: list[Section], version: str) -> bytes:
    """The whole page, in UTF-8."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return printable(template.render(comparisons=comparisons, sections=sections, version=version, GAP=GAP)).encode()
