"""What made a set of features, and how two such records differ."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

# These choose the audio, decide whether it is accepted, or add inaudible noise. None changes how it is analysed.
_WITHOUT_BEARING = ("dither", "channel", "min_duration", "allow_downsample", "allow_upsample")
ENCODER_STAGE = "make-encoder-feats"
_FRAMING = ("frame_shift", "frame_length", "snip_edges")


class FrontEndStep(NamedTuple):
    """A stage that made other features of the ordinary ones."""

    stage: str
    options: dict[str, Any]  # What it estimated or loaded is here as a digest.
    dir: str  # Where that is kept. It is not compared, as directories get moved.


@dataclass(frozen=True)
class FeatureRecord:
    """All that is needed to compute the same stored features from other audio."""

    kind: str  # "mfcc" or "fbank".
    options: dict[str, Any]  # Every option of Kaldi's program for the kind, defaults too.
    steps: tuple[FrontEndStep, ...] = ()
    fake_cmvn_dims: tuple[int, ...] | None = None  # CMVN leaves these as they are. None is unknown.

    @property
    def has_encoder(self) -> bool:
        return any(step.stage == ENCODER_STAGE for step in self.steps)

    @property
    def is_exportable(self) -> bool:
        """Whether a model can make them of new audio."""
        return len(self.steps) == self.has_encoder

    def followed_by(self, step: FrontEndStep) -> "FeatureRecord":
        return replace(self, steps=(*self.steps, step), fake_cmvn_dims=None)


class Difference(NamedTuple):
    """An option, as people type it, with its value in the features and in the model."""

    option: str
    features: Any
    model: Any


def differences(features: FeatureRecord, model: FeatureRecord) -> list[Difference]:
    """Every difference that can change what a model sees."""
    found = analysis_differences(features, model)
    stages = [" and ".join(step.stage for step in record.steps) or "none" for record in (features, model)]
    if stages[0] != stages[1]:
        return [*found, Difference("the front end", *stages)]
    for ours, theirs in zip(features.steps, model.steps, strict=True):
        found += _between(ours.options, theirs.options, prefix=f"{ours.stage} ")
    if features.fake_cmvn_dims is not None and model.fake_cmvn_dims is not None:
        dims = [{"fake_dims": ":".join(map(str, each.fake_cmvn_dims or ())) or "none"} for each in (features, model)]
        found += _between(dims[0], dims[1], prefix="compute-cmvn-stats ")
    return found


def analysis_differences(features: FeatureRecord, model: FeatureRecord) -> list[Difference]:
    """The differences in the ordinary features, from which any front end starts."""
    found = _between(_effective(features), _effective(model))
    if features.options["high_freq"] == model.options["high_freq"]:  # It differs only through the sample frequency.
        found = [difference for difference in found if difference.option != "--high-freq"]
    if features.kind != model.kind:
        found.insert(0, Difference("the kind", features.kind, model.kind))
    return found


def framing_differences(features: FeatureRecord, model: FeatureRecord) -> list[Difference]:
    """The differences in where the frames lie."""
    return _between({name: features.options[name] for name in _FRAMING}, model.options)


def _between(ours: dict[str, Any], theirs: dict[str, Any], prefix: str = "") -> list[Difference]:
    names = [name for name in ours if name in theirs and ours[name] != theirs[name]]
    return [Difference(f"{prefix}--{name.replace('_', '-')}", ours[name], theirs[name]) for name in names]


def _effective(record: FeatureRecord) -> dict[str, Any]:
    """The options that have an effect, with one spelling for each effect."""
    options = dict(record.options)
    idle = list(_WITHOUT_BEARING)
    if options["window_type"] != "blackman":
        idle.append("blackman_coeff")
    if not options["use_energy"]:
        idle += ["energy_floor", "raw_energy"]
        if record.kind == "fbank":
            idle.append("htk_compat")
    if options.get("vtln_map"):
        idle.append("vtln_warp")
    elif options["vtln_warp"] == 1:
        idle += ["vtln_low", "vtln_high"]
    for name in ("high_freq", "vtln_high"):
        if options[name] <= 0:
            options[name] += options["sample_frequency"] / 2
    return {name: value for name, value in options.items() if name not in idle}
