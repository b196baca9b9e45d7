"""What is done to transcripts before their errors are counted: the recipe's filters, and then the options' folding."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from kaldi_dt.evaluation.error_rates import Folding, Transcripts
from kaldi_dt.io.dirs.recipe_scripts import HYPOTHESIS_FILTERS, REFERENCE_FILTERS, filtered, is_runnable
from kaldi_dt.io.kaldi.streams import pipes_allowed
from kaldi_dt.io.kaldi.text import read_phone_map
from kaldi_dt.messages import log, some_of, suggestion


def folding_of(ignore_words: str, phone_map: str = "") -> Folding:
    """`ignore_words` has commas or spaces between its words. `phone_map` is a file's name, or empty."""
    ignored = frozenset(ignore_words.replace(",", " ").split())
    return Folding(ignored, read_phone_map(phone_map) if phone_map else {})


def warn_of_unmatched(folding: Folding, phone_map: str, vocabulary: Collection[str], *texts: Transcripts) -> None:
    """Name the ignored words, and the file `phone_map`, if they match no word of the vocabulary or the texts."""
    if not (folding.ignore or folding.mapping):
        return
    words = set(vocabulary).union(*chain.from_iterable(text.values() for text in texts))
    if phone_map and not folding.mapping.keys() & words:
        log.warning("--phone-map %s has no effect: it names none of the words that are scored.", phone_map)
    unmatched = sorted(folding.ignore - words - set(folding.mapping.values()))
    if unmatched:
        by_case = [word for word in words if word.lower() == unmatched[0].lower()]
        guess = suggestion(min(by_case, default=unmatched[0]), words)
        log.warning("--ignore-words has no effect on %s: there is no such word.%s", some_of(unmatched), guess)


@dataclass(frozen=True)
class ScoredForm:
    """Brings references and hypotheses into the form in which they are compared."""

    folding: Folding
    reference_filter: Path | None = None
    hypothesis_filter: Path | None = None

    @classmethod
    def in_recipe(cls, folding: Folding) -> "ScoredForm":
        """With the filters in `local/` that Kaldi's scoring would use, unless `--no-pipes` is given."""
        reference_filter = next(filter(is_runnable, REFERENCE_FILTERS), None)
        hypothesis_filter = next(filter(is_runnable, HYPOTHESIS_FILTERS), None)
        form = cls(folding, reference_filter, hypothesis_filter)
        if form.filters and not pipes_allowed.get():
            log.warning(
                "Errors are counted without %s, which only --no-pipes false would run.", " and ".join(form.filters)
            )
            return cls(folding)
        if form.filters:
            log.info("Errors are counted after %s.", " and ".join(form.filters))
        return form

    @property
    def filters(self) -> list[str]:
        """The names of the filters that are used."""
        return sorted({str(path) for path in (self.reference_filter, self.hypothesis_filter) if path})

    def references(self, text: Transcripts) -> dict[str, list[str]]:
        """A data dir's transcripts, as they are scored."""
        if self.reference_filter:
            text = filtered(self.reference_filter, text)
        return self.folding.of_each(text)

    def hypotheses(self, recognised: Transcripts) -> dict[str, list[str]]:
        """Best paths, as they are scored."""
        if self.hypothesis_filter:
            # Kaldi ends every word of a hypothesis with a space, and a filter's patterns may rely on that.
            recognised = filtered(self.hypothesis_filter, recognised, line_end=" \n")
        return self.folding.of_each(recognised)
