"""The options that import-corpus and train share."""

from dataclasses import dataclass

from kaldi_dt.errors import UsageError
from kaldi_dt.stages.data.source_options import SourceReadingOptions
from kaldi_dt.stages.framework.options import input_option, option


@dataclass(frozen=True)
class CorpusImportOptions(SourceReadingOptions):
    """How a corpus becomes a data dir and a dictionary."""

    lexicon: str = input_option(
        "", "Kaldi, CMUdict or Montreal Forced Aligner lexicon, or a dict dir; without one, letters stand for phones"
    )
    letters: str = input_option(
        "", "without a lexicon: a table of lines such as `ch tʃ`, for letters that are no phones"
    )
    lm: str = input_option("", "language model: an ARPA file, or text with a sentence a line")
    normalise: bool = option(True, "give the text the lexicon's case and Unicode form, and remove its punctuation")
    channel: int | None = option(
        None, "channel to use, from 0; auto is the first, unless a speaker is much louder on another", least=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lexicon and self.letters:
            raise UsageError("Give --lexicon or --letters, not both.")
