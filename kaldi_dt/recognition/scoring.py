"""A decode dir's hypotheses over a sweep of weights, their confidences, and the test against a baseline."""

from collections.abc import Iterator
from pathlib import Path

from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.error_rates import Errors, Folding, Transcripts
from kaldi_dt.evaluation.significance import paired_bootstrap, significant_change
from kaldi_dt.evaluation.sweep import (
    Weights,
    sweep_lattices,
)
from kaldi_dt.io.dirs import scoring_dir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import lattice_files
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.kaldi.archives import read_lattices
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.lattice.confidence import confidence
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.recognition.decoding import Vocabulary
from kaldi_dt.recognition.folding import ScoredForm


def scored_references(data: PathLike, form: ScoredForm) -> Transcripts:
    """A data dir's transcripts as they are scored."""
    references = form.references(DataDir(data).text)
    if not any(references.values()):
        raise InputError("it has no words to score", "Give the data's transcripts", Path(data, "text"))
    return references


def _lattices_in(folder: Path) -> Iterator[tuple[str, Lattice]]:
    for path in lattice_files(folder):
        yield from read_lattices(path)


def sweep_dir(
    folder: Path, sweep: list[Weights], vocabulary: Vocabulary, form: ScoredForm
) -> dict[Weights, Transcripts]:
    """The best paths of a decode dir's lattices at each point of the sweep."""
    if not form.hypothesis_filter:  # Equal best paths are then folded once, and share their lists of words.
        return sweep_lattices(_lattices_in(folder), sweep, lambda ids: form.folding(vocabulary(ids)))
    recognised = sweep_lattices(_lattices_in(folder), sweep, vocabulary)
    return {weights: form.hypotheses(transcripts) for weights, transcripts in recognised.items()}


def scored_confidences(folder: Path, weights: Weights | None) -> dict[str, float]:
    """The confidence in each scored hypothesis. `confidence.txt` serves only for `hyp.txt`, whose weights it has."""
    if weights is None:
        return scoring_dir.read_confidences(folder)
    return {key: confidence(lattice, weights.costs(lattice)) for key, lattice in _lattices_in(folder)}


def compare_with_baseline(
    work: Workspace, baseline: Path, references: Transcripts, errors: Errors, form: ScoredForm
) -> str:
    """Record the paired bootstrap against a baseline's decode dir, and return it as a sentence."""
    hypotheses, were_scored = scoring_dir.read_best_hypotheses(baseline)
    if 2 * len(references.keys() & hypotheses.keys()) < len(references):
        raise InputError("it is a decode of other data", "Give the baseline's decode of the same data", baseline)
    scoring = read_results(baseline).get("score", {}) if were_scored else {}
    if were_scored and (not scoring or scoring.get("filters")):
        form = ScoredForm(form.folding)  # They have been through the filters, in Kaldi's scoring or in ours.
    if scoring.get("options", {}).get("phone_map"):
        form = ScoredForm(Folding(form.folding.ignore))  # Mapping them twice could move a phone further.
    test = paired_bootstrap(errors, Errors.between(references, form.hypotheses(hypotheses)))
    work.results["baseline"] = test
    change = significant_change(test) or "not clearly different"
    return (
        f"Against {baseline} ({test['baseline_wer']:.2f}): {test['difference']:+.2f} points, "
        f"95% interval {test['low']:+.2f} to {test['high']:+.2f}: {change}."
    )
