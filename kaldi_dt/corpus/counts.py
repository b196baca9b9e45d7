"""Counting the utterances that a stage used and skipped."""

from collections import defaultdict
from collections.abc import Collection

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.messages import some_of

_USUAL_SHARE = 0.5
_ROUNDING = 1e-9


class UtteranceCounts:
    """The utterances that were used, and those skipped with the reason. `min_success` is that option, if it holds."""

    def __init__(self, min_success: float | None = None) -> None:
        self._min_success = min_success
        self.used = 0
        self.skipped: dict[str, str] = {}

    @classmethod
    def of(cls, keys: Collection[str], skipped: dict[str, str], min_success: float | None = None) -> "UtteranceCounts":
        """The counts of a stage that is given `keys`, and uses all that are not in `skipped`."""
        counts = cls(min_success)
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
        """Raise an InputError about `place` if no utterance was used, or too few: by default, under half."""
        if not self.used or self.are_below(_USUAL_SHARE if self._min_success is None else self._min_success):
            if self.used and self._min_success is not None:
                remedy += f"; or to go on without them, give a --min-success below {self._min_success:g}"
            raise InputError(self.shortfall(), remedy, place)

    def are_below(self, share: float) -> bool:
        """Whether less than this share of the utterances was used."""
        return self.used < share * (self.used + len(self.skipped)) - _ROUNDING

    def shortfall(self) -> str:
        """A clause that says how many utterances cannot be used, and why."""
        total = self.used + len(self.skipped)
        return f"{len(self.skipped)} of {total} utterances cannot be used: {'; '.join(self._reasons())}"

    def __str__(self) -> str:
        reasons = f": {'; '.join(self._reasons())}" if self.skipped else ""
        return f"Used {self.used} utterances, skipped {len(self.skipped)}{reasons}."
