"""From any classifier's rows to `predictions.txt` and the metrics of `results.json`."""

from collections.abc import Iterable
from pathlib import Path

from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.classification import Prediction, classification_metrics, errors_by_utterance, folded
from kaldi_dt.evaluation.error_rates import Folding
from kaldi_dt.evaluation.significance import paired_bootstrap
from kaldi_dt.io.dirs.predictions import PREDICTIONS, read_predictions, write_predictions


def report_predictions(
    work: Workspace, folder: Path, rows: Iterable[Prediction], folding: Folding, baseline: str = ""
) -> list[str]:
    """Write the folded rows, add their metrics to `work.results`, and return the summary's lines.

    `baseline` is a directory with another classifier's predictions for the same rows.
    """
    kept = folded(rows, folding)
    if not kept:
        raise InputError("no segment is left to count", "Leave out fewer phones by --ignore-phones and --phone-map")
    metrics = classification_metrics(kept)
    work.results |= metrics
    summary = ["Accuracy {accuracy:.2f}%: {errors} errors in {segments}.".format(**metrics)]
    if baseline:
        summary.append(_compare(work, kept, Path(baseline)))
    (folder / "results.json").unlink(missing_ok=True)
    write_predictions(folder, kept)
    return summary


def _compare(work: Workspace, rows: list[Prediction], baseline: Path) -> str:
    """Record the paired bootstrap against a baseline's predictions, and return it as a sentence."""
    others = read_predictions(baseline)
    if [row.segment for row in others] != [row.segment for row in rows]:
        remedy = "Classify both with the same data, alignments, --phone-map and --ignore-phones"
        raise InputError("it has other segments than this run", remedy, baseline / PREDICTIONS)
    test = paired_bootstrap(errors_by_utterance(rows), errors_by_utterance(others))
    work.results["baseline"] = test
    return (
        f"Errors against {baseline} ({test['baseline_wer']:.2f}%): {test['difference']:+.2f} points, "
        f"95% interval {test['low']:+.2f} to {test['high']:+.2f}."
    )
