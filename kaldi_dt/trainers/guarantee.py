"""Checking train-gdt's guarantee on the `final.mat` that is on disk, and reporting it."""

from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.gdt.guarantee import ErrorComparison, compare_with_dct
from kaldi_dt.gdt.guidance import Guidance
from kaldi_dt.io.kaldi.matrices import read_matrix
from kaldi_dt.io.models.guarantee import GUARANTEE, write_guarantee
from kaldi_dt.numeric.arrays import Array

_PAIRS_IN_SUMMARY = 30
_REPORT_IT = "No model was written. Report this, with the log"


def verify_guarantee(
    work: Workspace, folder: Path, guidance: Guidance, stack: Array, names: list[str], delta: float
) -> list[str]:
    """Write `guarantee.txt` and return the lines of the summary, or raise InputError if the guarantee is broken.

    `stack` makes deltas from spliced frames, and `names` are the phones that have frames.
    """
    path = folder / "final.mat"
    comparison = compare_with_dct(guidance, read_matrix(path), stack)
    if comparison is None:
        raise InputError("it is not a transform of the bands followed by deltas", _REPORT_IT, path)
    pairs = _pair_results(comparison, names, guidance.segments.sizes)
    violations = comparison.violations(delta)
    if len(violations):
        first = violations[0]
        cause = (
            f"the guarantee does not hold for {_name(pairs[first])}: its bound grew by a factor of "
            f"{np.exp(comparison.log_growth[first]):.4f}, and --delta {delta:g} allows {1 / delta:.4f}"
        )
        raise InputError(cause, _REPORT_IT, path)
    work.results["guarantee"] = {"delta": delta, "pairs": pairs}
    write_guarantee(folder, work.results["guarantee"])
    return _summary(comparison, pairs, delta)


def _pair_results(comparison: ErrorComparison, names: list[str], num_segments: Array) -> list[dict[str, Any]]:
    """Describe each pair for `results.json`."""
    before = comparison.before
    after = comparison.after
    return [
        {
            "phones": [names[phone] for phone in comparison.groups.pairs[pair]],
            "group": group,
            "before": float(np.exp(before.log_errors[pair])),
            "after": float(np.exp(after.log_errors[pair])),
            "errors_before": int(before.measured[pair]),
            "errors_after": int(after.measured[pair]),
            "segments": int(num_segments[pair]),
        }
        for pair, group in enumerate(comparison.groups.labels())
    ]


def _summary(comparison: ErrorComparison, pairs: list[dict[str, Any]], delta: float) -> list[str]:
    lines = []
    discriminatory = comparison.groups.discriminatory
    if discriminatory.any():
        errors_before = comparison.before.measured[discriminatory].sum()
        errors_after = comparison.after.measured[discriminatory].sum()
        lines.append(
            f"Discriminatory pairs ({discriminatory.sum()}): "
            f"the Bhattacharyya bound changed by {comparison.discriminatory_change():+.1%} in sum, "
            f"and the measured errors from {errors_before} to {errors_after}."
        )
    constrained = comparison.groups.constrained
    if constrained.any():
        worst = comparison.worst_constrained_pair()
        lines.append(
            f"The guarantee holds for all {constrained.sum()} constrained pairs (see {GUARANTEE}). "
            f"The worst, {_name(pairs[worst])}, changed by {np.expm1(comparison.log_growth[worst]):+.1%}; "
            f"the limit is {1 / delta - 1:+.1%}."
        )
    lines.append(_worse([pair for pair in pairs if pair["group"] != "dont-care"]))
    return lines


def _name(pair: dict[str, Any]) -> str:
    return ":".join(pair["phones"])


def _worse(pairs: list[dict[str, Any]]) -> str:
    """Name the pairs whose measured errors rose, the largest rise first."""
    worse = [pair for pair in pairs if pair["errors_after"] > pair["errors_before"]]
    if not worse:
        return "The measured error on training segments got worse for no pair."
    worse.sort(key=lambda pair: pair["errors_before"] - pair["errors_after"])
    named = [f"{_name(pair)} ({pair['errors_before']} to {pair['errors_after']})" for pair in worse[:_PAIRS_IN_SUMMARY]]
    more = ""
    if len(worse) > len(named):
        more = f" and {len(worse) - len(named)} more in results.json"
    lead = f"The measured error on training segments got worse for {len(worse)} of {len(pairs)} pairs"
    return f"{lead}: {', '.join(named)}{more}."
