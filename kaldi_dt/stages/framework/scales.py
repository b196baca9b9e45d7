"""Scales that are allowed but can hardly be meant. They are known by name, so every stage's are checked alike."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from kaldi_dt.io.kaldi.text import flag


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


def doubtful_scales(values: dict[str, Any]) -> Iterator[str]:
    """A sentence for each option that is far from its usual values, also within `--scale-opts`."""
    scales = [(name, value, "") for name, value in values.items()]
    for name, number in _SCALE_IN_OPTIONS.findall(values.get("scale_opts", "")):
        scales.append((name.replace("-", "_"), float(number), " in --scale-opts"))
    for name, value, place in scales:
        usual = _USUAL.get(name)
        if usual and value is not None and not usual.least <= value <= usual.most:
            size = "large" if abs(value) > usual.most else "small"
            yield f"{flag(name)} {value:g}{place} is unusually {size}: {usual.remark}."
