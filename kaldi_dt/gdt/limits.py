"""Limits on a model's counted errors: whether they hold beyond chance, and weights that make training keep them.

A confusion is a segment of one phone that is given to another. Matrices of confusions are [reference, predicted].
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_dt.numeric.arrays import Array

SIGNIFICANCE = 0.05  # The chance that any limit of one kind is called broken, if none is.
WELL_MEASURED = 100  # A limit on so many errors gets no benefit of the doubt: a tenth of them is about a deviation.
_NO_LIMIT = -1
_FEWEST_CHANGES = 5  # Fewer changed decisions are never significant, so they do not count as a test.
_PRIOR_ERRORS = 5.0  # Added to both counts, so that a multiplier does not follow a single error.
_MULTIPLIER_POWER = 3.0  # With more, the multipliers overshoot and break other limits.
_LARGEST_MULTIPLIER = 30.0


class Decisions(NamedTuple):
    """For each segment, its phone and the phones that two models take it for."""

    reference: Array
    before: Array
    after: Array


class ErrorCounts(NamedTuple):
    """[limit]: the errors of two models on the same segments, and those that both make."""

    before: Array
    after: Array
    both: Array


class Limits(NamedTuple):
    """Disjoint sets of confusions. The errors in each set may grow by the factor 1 / delta at most."""

    kind: str  # "pair", "phone" or "class".
    names: list[str]
    of_confusion: Array  # [reference, predicted]: its set, or _NO_LIMIT.

    def errors(self, decisions: Decisions) -> ErrorCounts:
        before = self.of_confusion[decisions.reference, decisions.before]
        after = self.of_confusion[decisions.reference, decisions.after]
        sets = (before, after, before[before == after])
        return ErrorCounts(*(np.bincount(each[each != _NO_LIMIT], minlength=len(self.names)) for each in sets))


def limits_of(pairs: Array, phones: Sequence[str], classes: Mapping[str, Array]) -> list[Limits]:
    """A limit for each of the constrained (pairs, 2), for each phone's errors in those, and for each class's.

    `classes` are masks over `phones`.
    """
    of_pair = np.full((len(phones), len(phones)), _NO_LIMIT)
    of_pair[pairs[:, 0], pairs[:, 1]] = of_pair[pairs[:, 1], pairs[:, 0]] = np.arange(len(pairs))
    is_constrained = of_pair != _NO_LIMIT
    limits = [
        Limits("pair", [f"{phones[first]}:{phones[second]}" for first, second in pairs], of_pair),
        Limits("phone", list(phones), np.where(is_constrained, np.arange(len(phones))[:, None], _NO_LIMIT)),
    ]
    for name, members in classes.items():
        limits.append(Limits("class", [name], np.where(is_constrained & members[:, None], 0, _NO_LIMIT)))
    return limits


class CheckedLimit(NamedTuple):
    """One limit's errors, and the chance of a rise as large if the true rise were just at the limit."""

    kind: str
    name: str
    before: int
    after: int
    chance: float
    is_broken: bool


def check_limits(limits: Sequence[Limits], decisions: Decisions, delta: float) -> list[CheckedLimit]:
    """Test each limit that has any errors. It is broken if passed beyond chance, or at all if well measured."""
    checked = []
    for kind in dict.fromkeys(each.kind for each in limits):
        own = [each for each in limits if each.kind == kind]
        names = [name for each in own for name in each.names]
        counts = ErrorCounts(*map(np.concatenate, zip(*(each.errors(decisions) for each in own), strict=True)))
        chances = _chances(counts, delta)
        is_passed = delta * counts.after > counts.before
        is_broken = _significant(counts, chances) | (is_passed & (counts.before >= WELL_MEASURED))
        checked += [
            CheckedLimit(
                kind, names[i], int(counts.before[i]), int(counts.after[i]), float(chances[i]), bool(is_broken[i])
            )
            for i in np.flatnonzero(counts.before + counts.after)
        ]
    return checked


def _significant(counts: ErrorCounts, chances: Array) -> Array:
    """Holm's correction for the number of tests."""
    tested = np.flatnonzero(counts.before + counts.after - 2 * counts.both >= _FEWEST_CHANGES)
    tested = tested[np.argsort(chances[tested], kind="stable")]
    significant = np.zeros(len(chances), bool)
    significant[tested] = np.logical_and.accumulate(chances[tested] * np.arange(len(tested), 0, -1) < SIGNIFICANCE)
    return significant


def _chances(counts: ErrorCounts, delta: float) -> Array:
    """A sign test on the segments that only one model gets wrong. At delta 1 it is McNemar's exact test."""
    from scipy.special import bdtrc

    new = counts.after - counts.both
    changed = new + counts.before - counts.both
    # With this share of the changes for the worse, `after` would be just `before` / delta.
    share = np.minimum((changed + (1 - delta) * counts.both) / ((1 + delta) * np.maximum(changed, 1)), 1)
    return np.where(new > 0, bdtrc(np.maximum(new - 1, 0), changed, share), 1.0)


def emphasis(chosen: Array, weight: float, decisions: Decisions) -> Array:
    """[reference, predicted]: `weight` times as much on the `chosen` confusions as on the others.

    The baseline's mean error has weight 1, or smoothing would count for less the more confusions are chosen.
    """
    weights = np.where(chosen, weight, 1.0)
    of_errors = weights[decisions.reference, decisions.before][decisions.reference != decisions.before]
    return weights / of_errors.mean() if len(of_errors) else weights


@dataclass(frozen=True)
class Multipliers:
    """Dual ascent: the weight of a set of confusions grows while it is over halfway to its limit, and else falls."""

    limits: Sequence[Limits]
    delta: float
    values: Sequence[Array]  # For each of `limits`, [limit].

    @classmethod
    def start(cls, limits: Sequence[Limits], delta: float) -> "Multipliers":
        return cls(limits, delta, [np.ones(len(each.names)) for each in limits])

    def after(self, decisions: Decisions) -> "Multipliers":
        """The multipliers for the next iteration."""
        values = []
        for limits, old in zip(self.limits, self.values, strict=True):
            counts = limits.errors(decisions)
            growth = (counts.after + _PRIOR_ERRORS) / (counts.before + _PRIOR_ERRORS)
            values.append(np.clip(old * (growth * self.delta**0.5) ** _MULTIPLIER_POWER, 1, _LARGEST_MULTIPLIER))
        return Multipliers(self.limits, self.delta, values)

    def weights(self) -> Array:
        """[reference, predicted]: the largest multiplier of the limits that each confusion counts in."""
        with_no_limit = [np.append(values, 1) for values in self.values]
        return np.max([values[each.of_confusion] for each, values in zip(self.limits, with_no_limit, strict=True)], 0)
