"""The scales among a stage's options. They are known by name, so every stage's are set and checked alike."""

import os
import re
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL
from kaldi_dt.io.kaldi.text import flag
from kaldi_dt.system.manifest import MANIFEST, stored_scale


class _Usual(NamedTuple):
    least: float
    most: float
    remark: str


_ACOUSTIC = _Usual(0.01, 1, "an acoustic scale is 1 over the LM weight, such as 0.1")
_USUAL = {
    "acwt": _ACOUSTIC,
    "dev_acwt": _ACOUSTIC,
    "acoustic_scale": _ACOUSTIC,
    "old_acoustic_scale": _Usual(-1, 1, "1 already counts the old costs as much as the new"),
    "likelihood_scale": _Usual(0.01, 5, "it multiplies log-likelihoods, and is not an LM weight"),
    "self_loop_scale": _Usual(0, 1, "Kaldi's recipes use 0.1 or 1"),
    "transition_scale": _Usual(0, 2, "Kaldi's recipes use 1"),
    "boost": _Usual(0, 1, "Kaldi's recipes use 0.05 to 0.2"),
    "boost_silence": _Usual(0.1, 5, "1 is no boost, and Kaldi's recipes use up to 1.5"),
    "silence_weight": _Usual(0, 1, "speech has the weight 1"),
}
_SCALE_IN_OPTIONS = re.compile(r"--([a-z_-]+)[= ]+([0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)")
_MOST_WIDENING = 10  # Of the range of LM weights.
_ACOUSTIC_IN_OPTIONS = re.compile("(?<=--acoustic-scale=)[0-9.]+")

likelihood_scale: ContextVar[float] = ContextVar("likelihood_scale", default=1.0)  # Of the running stage's system.


def scale_of(folders: Iterable[Path]) -> float:
    """The likelihood scale of the first model among a stage's inputs, or else that of its lattices."""
    folders = [folder for folder in folders if os.path.isdir(folder)]
    if models := [
        folder for folder in folders if os.path.exists(folder / FINAL_MODEL) and os.path.exists(folder / MANIFEST)
    ]:
        return stored_scale(models[0] / MANIFEST)
    return min(
        (stored_scale(folder / "results.json") for folder in folders if os.path.exists(folder / "lat.1.gz")),
        default=1.0,
    )


def scaled_defaults(defaults: dict[str, Any]) -> dict[str, Any]:
    """Those defaults that change with the running stage's `likelihood_scale`."""
    scale = likelihood_scale.get()
    scaled: dict[str, Any] = {}
    for name, value in defaults.items() if scale != 1 else ():
        if name in ("acwt", "dev_acwt") and value:
            scaled[name] = float(f"{scale * value:.3g}")
        elif name == "max_lmwt":  # The best weight is 1.4 times the usual one for phones, and 3.5 times for words.
            scaled[name] = round(value * min(scale**-2, _MOST_WIDENING))
        elif name == "scale_opts":
            scaled[name] = _ACOUSTIC_IN_OPTIONS.sub(lambda number: f"{scale * float(number[0]):.3g}", value)
    return scaled


def doubtful_scales(values: dict[str, Any]) -> Iterator[str]:
    """A sentence for each option that is far from its usual values, also within `--scale-opts`."""
    scales = [(name, value, "") for name, value in values.items()]
    for name, number in _SCALE_IN_OPTIONS.findall(values.get("scale_opts", "")):
        scales.append((name.replace("-", "_"), float(number), " in --scale-opts"))
    for name, value, place in scales:
        usual = _USUAL.get(name)
        if usual and value is not None and not usual.least * likelihood_scale.get() <= value <= usual.most:
            size = "large" if abs(value) > usual.most else "small"
            yield f"{flag(name)} {value:g}{place} is unusually {size}: {usual.remark}."
