"""Systems on one test set, each against a baseline."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from kaldi_dt.evaluation.error_rates import GAP, Errors
from kaldi_dt.evaluation.significance import paired_bootstrap

Pair = tuple[str, str]  # What was said, and what was heard.
_PAIRS_SHOWN, _UTTERANCES_SHOWN, _SYMBOLS_SHOWN = 6, 5, 26


@dataclass(frozen=True, eq=False)
class Scored:
    """One system's output on one test set."""

    name: str
    test_set: str
    unit: str  # What is counted: words, segments or frames.
    aligned: dict[str, list[Pair]]
    errors: Errors  # A row for each utterance of `aligned`.
    baseline: str | None = None  # The name of the system that it was scored against.

    @cached_property
    def references(self) -> tuple[str, tuple[tuple[str, ...], ...]]:
        """Equal for the systems that can be compared."""
        said = ((key, *(word for word, _ in pairs if word != GAP)) for key, pairs in self.aligned.items())
        return self.unit, tuple(said)

    @cached_property
    def mistakes(self) -> Counter[Pair]:
        return Counter(pair for pairs in self.aligned.values() for pair in pairs if pair[0] != pair[1])

    def worst(self) -> list[tuple[str, int, int, list[Pair]]]:
        """The utterances with the most errors: key, errors, size and alignment."""
        rows = zip(self.aligned, self.errors.each.tolist(), self.errors.counts[:, 0].tolist(), strict=True)
        ranked = sorted((row for row in rows if row[1]), key=lambda row: (-row[1], row[2]))
        return [(key, wrong, size, self.aligned[key]) for key, wrong, size in ranked[:_UTTERANCES_SHOWN]]

    def heat_map(self) -> tuple[list[str], list[list[int]]]:
        """The symbols most often in errors, and their confusions. Right answers would drown the rest."""
        trouble: Counter[str] = Counter()
        for pair, count in self.mistakes.items():
            trouble.update(dict.fromkeys(pair, count))
        gaps = [GAP] * bool(trouble.pop(GAP, 0))
        symbols = sorted(sorted(trouble, key=lambda symbol: (-trouble[symbol], symbol))[:_SYMBOLS_SHOWN]) + gaps
        return symbols, [[self.mistakes[said, heard] for heard in symbols] for said in symbols]


class Change(NamedTuple):
    pair: Pair
    before: int
    after: int


@dataclass(frozen=True, eq=False)
class Row:
    system: Scored
    baseline: Scored | None

    @cached_property
    def test(self) -> dict[str, float] | None:
        return paired_bootstrap(self.system.errors, self.baseline.errors) if self.baseline else None

    @property
    def verdict(self) -> str:
        if not self.test:
            return "baseline"
        if len(self.system.aligned) < 2:  # Every resample is then the same.
            return "unclear"
        return "better" if self.test["high"] < 0 else "worse" if self.test["low"] > 0 else "unclear"

    @property
    def sentence(self) -> str:
        assert self.baseline
        ours, theirs = self.system.errors.total, self.baseline.errors.total
        if ours == theirs:
            return f"makes as many errors as {self.baseline.name}: there is no gain."
        amount = f"{abs(ours - theirs)} {'fewer' if ours < theirs else 'more'} error{'s' * (abs(ours - theirs) > 1)}"
        share = f" ({100 * abs(ours - theirs) / theirs:.1f}%)" if theirs else ""
        outcome = "gain" if ours < theirs else "loss"
        judgement = f"the {outcome} could be chance" if self.verdict == "unclear" else f"the {outcome} is real"
        return f"makes {amount}{share} than {self.baseline.name}: {judgement}."

    def changes(self, sign: int) -> list[Change]:
        """The pairs most improved (-1) or most harmed (1)."""
        assert self.baseline
        before, after = self.baseline.mistakes, self.system.mistakes
        found = (Change(pair, before[pair], after[pair]) for pair in sorted(before.keys() | after.keys()))
        moved = [change for change in found if sign * (change.after - change.before) > 0]
        return sorted(moved, key=lambda change: sign * (change.before - change.after))[:_PAIRS_SHOWN]


class Comparison(NamedTuple):
    rows: list[Row]

    @property
    def first(self) -> Scored:
        return self.rows[0].system

    @property
    def is_dev(self) -> bool:
        return "dev" in self.first.test_set.lower()

    @property
    def span(self) -> float:
        """Of the axis that the intervals are drawn on, either side of zero."""
        return max([abs(row.test[end]) for row in self.rows if row.test for end in ("low", "high")] + [0.01])


def compare(systems: list[Scored]) -> list[Comparison]:
    """One for each set of references and baseline; recognition first, test before dev, and the largest first."""
    groups: dict[object, list[Scored]] = {}
    for system in systems:
        groups.setdefault(system.references, []).append(system)
    found = [comparison for group in groups.values() for comparison in _by_baseline(group)]
    return sorted(found, key=lambda each: (each.first.unit != "words", each.is_dev, -len(each.rows)))


def _by_baseline(group: list[Scored]) -> Iterator[Comparison]:
    """Systems that were scored against none of the group join the commonest baseline, or else the first system."""
    named = {system.name: system for system in group}
    own = {system: named[str(system.baseline)] for system in group if system.baseline in named.keys() - {system.name}}
    baselines = [baseline for baseline, _ in Counter(own.values()).most_common()] or group[:1]
    for baseline in baselines:
        others = [s for s in group if own.get(s, None if s in baselines else baselines[0]) is baseline]
        yield Comparison([Row(baseline, None), *(Row(system, baseline) for system in others)])
