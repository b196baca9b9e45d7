"""train-gdt's promise, checked on the `final.mat` that is on disk, and told to the user."""

from typing import Any

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.gdt.guidance import ROUNDING, Guidance, Verdict
from kaldi_dt.io.kaldi.matrices import read_matrix
from kaldi_dt.io.models.guarantee import GUARANTEE, write_guarantee
from kaldi_dt.stages.framework.run import Run

_PAIRS_IN_SUMMARY = 30
_MEASURES = {"bhattacharyya": "Bhattacharyya bound", "mce": "smoothed error rate"}
_SCOPES = {"cepstra": "the cepstra", "all": "all the features"}
_REPORT_IT = "No model was written. Report this, with the log"


def verify_guarantee(run: Run, guidance: Guidance, stack: Array, names: list[str], terms: dict[str, Any]) -> list[str]:
    """Write `guarantee.txt` and return the summary's lines, or fail. `terms` are the delta, error and scope."""
    path, layout, groups, delta = run.dir / "final.mat", guidance.layout, guidance.groups, terms["delta"]
    before = _verdict(guidance, (layout.lift(layout.start()).T @ stack).astype(np.float32), stack)
    after = _verdict(guidance, read_matrix(path), stack)
    if before is None or after is None:
        raise InputError("it is not a transform of the bands followed by deltas", _REPORT_IT, path)
    pairs = [
        {
            "phones": [names[phone] for phone in groups.pairs[at]],
            "group": group,
            "before": float(np.exp(before.log_errors[at])),
            "after": float(np.exp(after.log_errors[at])),
            "errors_before": int(before.measured[at]),
            "errors_after": int(after.measured[at]),
            "segments": int(size),
        }
        for at, (group, size) in enumerate(zip(groups.labels(), guidance.segments.sizes, strict=True))
    ]
    rises, measure = after.log_errors - before.log_errors, _MEASURES[terms["error"]]
    for at in np.flatnonzero(groups.constrained & ~(rises <= ROUNDING - np.log(delta))):
        cause = f"the guarantee does not hold for {_name(pairs[at])}: its {measure} grew by a factor of"
        raise InputError(
            f"{cause} {np.exp(rises[at]):.4f}, and --delta {delta:g} allows {1 / delta:.4f}", _REPORT_IT, path
        )
    notes = [
        f"The {measure} of each pair on {_SCOPES[terms['scope']]}, with the DCT (before) and with final.mat (after).",
        f"In the groups constrained and discriminatory, after <= before / {delta:g}.",
    ]
    write_guarantee(run.dir, notes, pairs)
    run.results["guarantee"] = terms | {"pairs": pairs}

    summary = []
    if (chosen := groups.discriminatory).any():
        change = np.expm1(
            np.logaddexp.reduce(after.log_errors[chosen]) - np.logaddexp.reduce(before.log_errors[chosen])
        )
        summary.append(
            f"Discriminatory pairs ({chosen.sum()}): the {measure} changed by {change:+.1%} in sum, "
            f"and the measured errors from {before.measured[chosen].sum()} to {after.measured[chosen].sum()}."
        )
    if groups.constrained.any():
        worst = np.flatnonzero(groups.constrained)[rises[groups.constrained].argmax()]
        summary.append(
            f"The guarantee holds for all {groups.constrained.sum()} constrained pairs (see {GUARANTEE}). "
            f"The worst, {_name(pairs[worst])}, changed by {np.expm1(rises[worst]):+.1%}; "
            f"the limit is {1 / delta - 1:+.1%}."
        )
    return [*summary, _worse([pair for pair in pairs if pair["group"] != "dont-care"])]


def _verdict(guidance: Guidance, spliced: Array, stack: Array) -> Verdict | None:
    if not np.isfinite(spliced).all():
        return None
    matrix = spliced @ np.linalg.pinv(stack.astype(np.float64))
    fits = np.linalg.norm(matrix @ stack - spliced, axis=1) <= ROUNDING * np.linalg.norm(spliced, axis=1)
    return guidance.judge(matrix.T) if fits.all() else None


def _name(pair: dict[str, Any]) -> str:
    return ":".join(pair["phones"])


def _worse(pairs: list[dict[str, Any]]) -> str:
    worse = [pair for pair in pairs if pair["errors_after"] > pair["errors_before"]]
    if not worse:
        return "The measured error on training segments got worse for no pair."
    worse.sort(key=lambda pair: pair["errors_before"] - pair["errors_after"])
    named = [f"{_name(pair)} ({pair['errors_before']} to {pair['errors_after']})" for pair in worse[:_PAIRS_IN_SUMMARY]]
    more = f" and {len(worse) - len(named)} more in results.json" * (len(worse) > len(named))
    lead = f"The measured error on training segments got worse for {len(worse)} of {len(pairs)} pairs"
    return f"{lead}: {', '.join(named)}{more}."
