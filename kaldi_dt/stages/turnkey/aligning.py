"""For the stages that align a user's recordings with a model."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.guessed_lexicon import GuessedLexicon
from kaldi_dt.io.corpora.marks import read_marks
from kaldi_dt.io.corpora.records import Loss
from kaldi_dt.io.dirs.source import read_source
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.messages import log
from kaldi_dt.recognizer.corpus_alignment import Aligned, CorpusAligner, spoken
from kaldi_dt.recognizer.corpus_marks import with_marks
from kaldi_dt.recognizer.recognizer import Recognizer, load
from kaldi_dt.recognizer.turns import timed_turns
from kaldi_dt.stages.data.source_options import SourceReadingOptions
from kaldi_dt.stages.framework.options import WaryOptions, input_option, option
from kaldi_dt.stages.options.encoder import EncoderCopyOption

_SHORTEST_WORD = 0.1  # Seconds.
_FEW_WORDS = 10


@dataclass(frozen=True)
class MarksOption(WaryOptions):
    marks: str = input_option(
        "", "TextGrids or ELAN files whose tiers `words` and `phones` a person has marked or corrected"
    )


@dataclass(frozen=True)
class AligningOptions(MarksOption, EncoderCopyOption, SourceReadingOptions):
    lexicon: str = input_option("", "further words and pronunciations, in the model's phones")
    channel: int | None = option(None, "the channel to use, from 0; auto is the speaker's own", least=0)

    def load(self, model: PathLike) -> Recognizer:
        return load(
            model, lexicon=self.lexicon or None, encoding=self.encoding, language=self.language, encoder=self.encoder
        )


class SourceAlignment:
    """A source that is ready to be aligned: `said` has its turns, each with its marks."""

    def __init__(
        self,
        recognizer: Recognizer,
        source: PathLike,
        settings: AligningOptions,
        guessed: GuessedLexicon | None,
        workers: Workers,
    ) -> None:
        self.corpus = read_source(source, settings.source_options())
        for note in self.corpus.notes:
            log.info("%s", note)
        marks = read_marks(Path(settings.marks), settings.encoding, only_edited=True) if settings.marks else {}
        self.recognizer = recognizer.adding(guessed.corrections() if guessed else [])
        self._settings, self._workers = settings, workers
        speller = self.recognizer.lexicon.speller
        said = spoken(self.corpus, speller)
        self.tokens = [token for each in said for token in each.tokens]
        with error_context(settings.lexicon or (guessed and guessed.path)):
            self.aligner = self.aligner_in(self.recognizer.package.aligner_dir)
        said = timed_turns(self.aligner, speller, said)
        self.said = with_marks(said, marks, speller, Path(settings.marks)) if marks else said
        self.counts = Counter(marked=sum(len(words) for own in marks.values() for words in own.values()))

    def aligner_in(self, folder: Path) -> CorpusAligner:
        """With one of the model's systems."""
        return CorpusAligner(self._workers, *self.recognizer.aligner_for(self.tokens, folder), self._settings.channel)

    def __iter__(self) -> Iterator[Aligned]:
        """Align it. What fails is left out of `corpus`, and `counts` gets the words that are `held` and `missing`.

        Those of the latter are `perhaps said` whose gap could hold a few of them.
        """
        for aligned in self.aligner(self.said):
            if isinstance(aligned.outcome, InputError):
                self.corpus.leave_out(aligned.said.utterance.place, aligned.outcome)
            else:
                self.counts["held"] += sum(piece.held for piece in aligned.pieces)
                for each in aligned.outcome.unaligned:
                    self.counts["missing"] += len(each.words)
                    has_room = each.end - each.start > _SHORTEST_WORD * min(len(each.words), _FEW_WORDS)
                    self.counts["perhaps said"] += len(each.words) * has_room
            yield aligned
        if unused := self.counts["marked"] - self.counts["held"]:
            total = self.counts["marked"]
            log.warning(
                "%d of the %d marked words are not those of the transcript there, and do not count.", unused, total
            )

    @property
    def lost(self) -> int:
        """The recordings or utterances that were left out."""
        return sum(each.loss is not Loss.NOTHING for each in self.corpus.left_out)
