"""Systems on one test set, each against a baseline."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from kaldi_dt.evaluation.error_rates import GAP, Errors
from kaldi_dt.evaluation.significance import paired_bootstrap, significant_change

Pair = tuple[str, str]  # A word of the reference, and the word of the hypothesis that is aligned with it.
_PAIRS_SHOWN = 6
_UTTERANCES_SHOWN = 5
_SYMBOLS_SHOWN = 26
_LEAST_SPAN = 0.01  # In points of error rate. It keeps the axis of the intervals from having no length.


@dataclass(frozen=True, eq=False)
class ScoredSystem:
    """One system's output on one test set."""

    name: str
    test_set: str
    unit: str  # What is counted: words, segments or frames.
    aligned: dict[str, list[Pair]]
    errors: Errors  # A row for each utterance of `aligned`.
    baseline: str | None = None  # The name of the system that it was scored against.

    @cached_property
    def references(self) -> tuple[str, tuple[tuple[str, ...], ...]]:
        """The unit, and each utterance's key and reference. Systems can be compared if this is equal."""
        utterances = []
        for key, pairs in self.aligned.items():
            words = [reference for reference, _ in pairs if reference != GAP]
            utterances.append((key, *words))
        return self.unit, tuple(utterances)

    @cached_property
    def confusions(self) -> Counter[Pair]:
        """How often each wrong pair occurs."""
        return Counter(pair for pairs in self.aligned.values() for pair in pairs if pair[0] != pair[1])

    def worst(self) -> list[tuple[str, int, int, list[Pair]]]:
        """The key, errors, length and alignment of the utterances with the most errors. Of equals, the shortest."""
        errors = dict(zip(self.aligned, self.errors.each.tolist(), strict=True))
        lengths = dict(zip(self.aligned, self.errors.words.tolist(), strict=True))
        wrong = [key for key in self.aligned if errors[key]]
        wrong.sort(key=lambda key: (-errors[key], lengths[key]))
        return [(key, errors[key], lengths[key], self.aligned[key]) for key in wrong[:_UTTERANCES_SHOWN]]

    def heat_map(self) -> tuple[list[str], list[list[int]]]:
        """The symbols most often in errors, and their confusions as counts[reference][hypothesis].

        Correct answers are left out, because they would drown the rest.
        """
        errors: Counter[str] = Counter()
        for pair, count in self.confusions.items():
            errors.update(dict.fromkeys(pair, count))
        ranked = sorted(errors.keys() - {GAP}, key=lambda symbol: (-errors[symbol], symbol))
        symbols = sorted(ranked[:_SYMBOLS_SHOWN])
        if errors[GAP]:
            symbols.append(GAP)
        return symbols, [[self.confusions[reference, hypothesis] for hypothesis in symbols] for reference in symbols]


class ConfusionChange(NamedTuple):
    """How often the baseline confuses a pair, and how often the system does."""

    pair: Pair
    before: int
    after: int


@dataclass(frozen=True, eq=False)
class ComparedSystem:
    """A system against its baseline. The baseline itself has None there."""

    system: ScoredSystem
    baseline: ScoredSystem | None

    @cached_property
    def test(self) -> dict[str, float] | None:
        """The paired bootstrap against the baseline."""
        return paired_bootstrap(self.system.errors, self.baseline.errors) if self.baseline else None

    @property
    def outcome(self) -> str:
        """One of "baseline", "better", "worse" and "unclear"."""
        if not self.test:
            return "baseline"
        if len(self.system.aligned) < 2:  # Every resample is then the same.
            return "unclear"
        return significant_change(self.test) or "unclear"

    @property
    def sentence(self) -> str:
        """The comparison in words, to follow the system's name."""
        assert self.baseline
        errors = self.system.errors.total
        baseline_errors = self.baseline.errors.total
        difference = abs(errors - baseline_errors)
        if difference == 0:
            return f"makes as many errors as {self.baseline.name}: there is no gain."
        direction, change = ("fewer", "gain") if errors < baseline_errors else ("more", "loss")
        noun = "error" if difference == 1 else "errors"
        share = f" ({100 * difference / baseline_errors:.1f}%)" if baseline_errors else ""
        certainty = "could be chance" if self.outcome == "unclear" else "is real"
        return f"makes {difference} {direction} {noun}{share} than {self.baseline.name}: the {change} {certainty}."

    def most_improved(self) -> list[ConfusionChange]:
        """The pairs whose confusions fell most."""
        fallen = [change for change in self._changes() if change.after < change.before]
        return sorted(fallen, key=lambda change: change.after - change.before)[:_PAIRS_SHOWN]

    def most_harmed(self) -> list[ConfusionChange]:
        """The pairs whose confusions rose most."""
        risen = [change for change in self._changes() if change.after > change.before]
        return sorted(risen, key=lambda change: change.before - change.after)[:_PAIRS_SHOWN]

    def _changes(self) -> list[ConfusionChange]:
        assert self.baseline
        before = self.baseline.confusions
        after = self.system.confusions
        return [ConfusionChange(pair, before[pair], after[pair]) for pair in sorted(before.keys() | after.keys())]


class Comparison(NamedTuple):
    """One table of the report: a baseline in the first row, and the systems that are compared with it."""

    rows: list[ComparedSystem]

    @property
    def baseline(self) -> ScoredSystem:
        """The system that the others are compared with."""
        return self.rows[0].system

    @property
    def is_dev(self) -> bool:
        """Whether the test set is named like a dev set."""
        return "dev" in self.baseline.test_set.lower()

    @property
    def span(self) -> float:
        """How far the axis of the intervals reaches on either side of zero, in points."""
        ends = [abs(row.test[end]) for row in self.rows if row.test for end in ("low", "high")]
        return max([*ends, _LEAST_SPAN])


def compare(systems: list[ScoredSystem]) -> list[Comparison]:
    """A comparison for each set of references and baseline: recognition first, test before dev, the largest first."""
    groups: dict[object, list[ScoredSystem]] = {}
    for system in systems:
        groups.setdefault(system.references, []).append(system)
    found = [comparison for group in groups.values() for comparison in _by_baseline(group)]
    return sorted(found, key=lambda each: (each.baseline.unit != "words", each.is_dev, -len(each.rows)))


def _by_baseline(group: list[ScoredSystem]) -> Iterator[Comparison]:
    """Systems that were scored against none of the group join the commonest baseline, or else the first system."""
    by_name = {system.name: system for system in group}
    baseline_of = {}
    for system in group:
        if system.baseline in by_name and system.baseline != system.name:
            baseline_of[system] = by_name[system.baseline]
    baselines = [baseline for baseline, _ in Counter(baseline_of.values()).most_common()] or [group[0]]
    for system in group:
        if system not in baselines:
            baseline_of.setdefault(system, baselines[0])
    for baseline in baselines:
        rows = [ComparedSystem(system, baseline) for system in group if baseline_of.get(system) is baseline]
        yield Comparison([ComparedSystem(baseline, None), *rows])
