"""The options of guided training."""

from dataclasses import dataclass

from kaldi_dt.errors import UsageError
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.stages.framework.options import StageOptions, input_option, option
from kaldi_dt.trainers.phone_groups import GroupSpec, PhoneNames, parse_groups


@dataclass(frozen=True)
class GuidanceOptions(StageOptions):
    """For the stages that tell chosen phones apart better, and limit the harm to the rest."""

    discriminate: str = option("", "phones or classes to tell from all others, or pairs of them, such as f:v,sh:zh")
    dont_care: str = option(
        "silence", "phones, classes or pairs whose errors do not matter; `silence` is the lang dir's"
    )
    constrain: str = option(
        "all", "phones, classes or pairs whose errors are guaranteed, apart from those of --dont-care"
    )
    phone_classes: str = input_option("", "file of phone classes, with lines `class phone phone ...`")
    delta: float = option(0.9, "no constrained error may exceed the baseline's divided by this; in (0, 1]")

    def check_delta(self) -> None:
        if not 0 < self.delta <= 1:
            raise UsageError(f"--delta must be above 0 and at most 1, not {self.delta:g}.")

    def groups(self, lang: LangDir) -> GroupSpec:
        """What the options ask for, among the phones of `lang`."""
        names = PhoneNames(lang, self.phone_classes)
        return parse_groups(names, self.discriminate, self.dont_care, self.constrain)
