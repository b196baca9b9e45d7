"""What a user may have to say about their text."""

from dataclasses import dataclass

from kaldi_dt.errors import UsageError
from kaldi_dt.language.numbers import check_language
from kaldi_dt.stages.framework.options import WaryOptions, option


@dataclass(frozen=True)
class EncodingOptions(WaryOptions):
    encoding: str = option("", "encoding of text files that are not Unicode, such as cp1252 or shift_jis")

    def __post_init__(self) -> None:
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise UsageError(f"--encoding takes a name such as cp1252 or shift_jis, not {self.encoding!r}.") from None


@dataclass(frozen=True)
class TextOptions(EncodingOptions):
    language: str = option("", "code of the language in which numbers are spelled out, such as en; a model keeps it")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_language(self.language)
