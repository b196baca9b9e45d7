"""The sweep over LM weights and insertion penalties: the best paths of lattices at each, and their errors."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from kaldi_dt.errors import error_context
from kaldi_dt.evaluation.error_rates import NUM_COUNTS, Errors, Transcripts, edit_counts
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.paths import cheapest_arcs
from kaldi_dt.numeric.arrays import Array

Candidate = TypeVar("Candidate")
Speller = Callable[[Array], list[str]]  # From word ids to the words as they are scored.

MIN_LMWT = 1
MAX_LMWT = 20
PENALTIES = ("0.0", "0.5", "1.0")


class Weights(NamedTuple):
    """One point of the sweep: an LM weight and a word insertion penalty."""

    lmwt: int
    penalty: str  # As typed, because it is part of file names.

    def costs(self, lattice: Lattice) -> Array:
        """The total cost of each arc, (arcs,). As in Kaldi's scoring, the LM weight divides the acoustic cost."""
        return lattice.costs(1 / self.lmwt, 1.0, float(self.penalty))


def sweep_of(min_lmwt: int = MIN_LMWT, max_lmwt: int = MAX_LMWT, penalties: Iterable[str] = PENALTIES) -> list[Weights]:
    """Every LM weight from `min_lmwt` to `max_lmwt` at each distinct penalty."""
    return [Weights(lmwt, penalty) for penalty in dict.fromkeys(penalties) for lmwt in range(min_lmwt, max_lmwt + 1)]


def sweep_around(acwt: float) -> list[Weights]:
    """The usual penalties at LM weights from half to twice the inverse of `acwt`."""
    return sweep_of(max(round(0.5 / acwt), 1), max(round(2 / acwt), 1))


def best_hypotheses(lattice: Lattice, sweep: Sequence[Weights], spell: Speller) -> list[list[str]]:
    """The words of the lattice's best path at each point of the sweep."""
    spelled: dict[bytes, list[str]] = {}  # Most points share their best path, which is then spelled once.
    hypotheses = []
    for weights in sweep:
        labels = lattice.words[cheapest_arcs(lattice, weights.costs(lattice))]
        words = labels[labels != 0]
        code = words.tobytes()
        if code not in spelled:
            spelled[code] = spell(words)
        hypotheses.append(spelled[code])
    return hypotheses


def count_errors(reference: list[str], hypotheses: Sequence[list[str]]) -> Errors:
    """The errors of several hypotheses for one utterance, with a row for each hypothesis."""
    distinct = {words: edit_counts(reference, list(words)) for words in set(map(tuple, hypotheses))}
    return Errors(np.array([distinct[tuple(words)] for words in hypotheses], np.int64))


def sweep_lattices(
    lattices: Iterable[tuple[str, Lattice]], sweep: Sequence[Weights], spell: Speller
) -> dict[Weights, Transcripts]:
    """For each point of the sweep, every utterance's hypothesis. An empty lattice gives none."""
    found: dict[Weights, dict[str, list[str]]] = {weights: {} for weights in sweep}
    for key, lattice in lattices:
        if not lattice.num_states:
            continue
        with error_context(key=key):
            hypotheses = best_hypotheses(lattice, sweep, spell)
        for weights, words in zip(sweep, hypotheses, strict=True):
            found[weights][key] = words
    return dict(found)


def errors_of_each(references: Transcripts, candidates: Mapping[Candidate, Transcripts]) -> dict[Candidate, Errors]:
    """`Errors.between` the references and each candidate's hypotheses, aligning each distinct hypothesis once."""
    counts = np.zeros((len(candidates), len(references), NUM_COUNTS), np.int64)
    for row, (key, reference) in enumerate(references.items()):
        hypotheses = [transcripts.get(key, []) for transcripts in candidates.values()]
        counts[:, row] = count_errors(reference, hypotheses).counts
    return dict(zip(candidates, map(Errors, counts), strict=True))


def with_fewest_errors(errors: Mapping[Candidate, Errors]) -> Candidate:
    """The best candidate; of equally good ones, the first."""
    return min(errors, key=lambda candidate: errors[candidate].total)
