"""Tiers of labels, as Praat and ELAN keep them, and what their names say."""

import re
from typing import NamedTuple

Labelled = tuple[float, float, str]  # Start and end in seconds, and the label.

# An aligner puts `speaker - ` before these, and we put a number after them if the names are taken.
WORDS = re.compile(r"(?:(?P<speaker>.+) - )?(?:words?|ort-mau)(?: (?P<number>[0-9]+))?", re.IGNORECASE)
PHONES = re.compile(
    r"(?:(?P<speaker>.+) - )?(?:phones?|phonemes?|segments?|mau)(?: (?P<number>[0-9]+))?", re.IGNORECASE
)
_SILENCES = ("", "sil", "sp", "<sil>", "<eps>", "<p:>")


class Tier(NamedTuple):
    """It has all its entries as they were written, also those without a label. A point starts where it ends."""

    name: str
    entries: list[Labelled]
    has_points: bool = False
    participant: str = ""
    is_dependent: bool = False  # On another tier, in ELAN.

    @property
    def intervals(self) -> list[Labelled]:
        """Those that hold more than silence, in order."""
        return sorted(
            (max(start, 0.0), end, label.strip())
            for start, end, label in self.entries
            if not self.has_points and label.strip() not in _SILENCES
        )


def latest_by_speaker(tiers: list[Tier], kind: re.Pattern[str]) -> dict[str, Tier]:
    """For each speaker, which may be "", the tier of `WORDS` or `PHONES` that was added last."""
    named = [(match, tier) for tier in tiers if not tier.has_points and (match := kind.fullmatch(tier.name))]
    latest = max((int(match["number"] or 1) for match, _ in named), default=1)
    return {match["speaker"] or "": tier for match, tier in named if int(match["number"] or 1) == latest}
