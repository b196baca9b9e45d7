"""Counting the utterances that a stage used and skipped."""

from collections import defaultdict
from collections.abc import Collection

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.messages import some_of


class UtteranceCounts:
    """The utterances that were used, and those skipped with the reason."""

    def __init__(self) -> None:
        self.used = 0
        self.skipped: dict[str, str] = {}

    @classmethod
    def of(cls, keys: Collection[str], skipped: dict[str, str]) -> "UtteranceCounts":
        """The counts of a stage that is given `keys`, and uses all that are not in `skipped`."""
        counts = cls()
        counts.skipped = skipped
        counts.used = len(keys) - len(skipped)
        return counts

    def metrics(self) -> Results:
        """The entries for `results.json`."""
        return {"used": self.used, "skipped": len(self.skipped), "skipped_utterances": self.skipped}

    def _reasons(self) -> list[str]:
        by_reason = defaultdict(list)
        for key, reason in self.skipped.items():
            by_reason[reason].append(key)
        return [f"{len(keys)} with {reason} ({some_of(keys)})" for reason, keys in by_reason.items()]

    def check(self, place: PathLike, remedy: str = "Check that all the directories were made from this data") -> None:
        """Raise an InputError about `place` if no utterance was used, or more were skipped than used."""
        if len(self.skipped) > self.used or not self.used:
            raise InputError(self.shortfall(), remedy, place)

    def shortfall(self) -> str:
        """A clause that says how many utterances cannot be used, and why."""
        total = self.used + len(self.skipped)
        return f"{len(self.skipped)} of {total} utterances cannot be used: {'; '.join(self._reasons())}"

    def __str__(self) -> str:
        reasons = f": {'; '.join(self._reasons())}" if self.skipped else ""
        return f"Used {self.used} utterances, skipped {len(self.skipped)}{reasons}."
