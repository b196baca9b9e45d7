"""The files that Kaldi's scoring leaves in a decode dir."""

import re
import shutil
from collections import Counter
from contextlib import suppress
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.error_rates import GAP, Errors, Transcripts, confusions
from kaldi_dt.evaluation.rejection import OperatingPoint
from kaldi_dt.evaluation.sweep import Weights
from kaldi_dt.io.corpora.spreadsheets import tab_separated
from kaldi_dt.io.kaldi.streams import write_bytes
from kaldi_dt.io.kaldi.text import read_keyed, read_text, read_transcripts, to_bytes, write_lines, write_transcripts

CONFIDENCES = "confidence.txt"
_OURS = ("best_wer", "best.txt", "test_filt.txt", "*.tsv", "wer_details", "penalty_*/*[0-9].txt")


def clear_scores(folder: Path, of_other_lattices: bool = True) -> None:
    """Remove earlier scores, which would mislead `utils/best_wer.sh`.

    If they are of the same lattices, those that we would not write again stay, such as Kaldi's of characters.
    """
    for path in folder.glob("[wc]er_*" if of_other_lattices else "wer_*"):
        if re.fullmatch("[wc]er_(hyp|[0-9._-]+)", path.name) and path.is_file():
            path.unlink()
    scores = folder / "scoring_kaldi"
    for path in [scores] if of_other_lattices else [path for name in _OURS for path in scores.glob(name)]:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
    for path in scores.glob("penalty_*"):
        with suppress(OSError):
            path.rmdir()


def _wer_path(folder: Path, weights: Weights | None) -> Path:
    return folder / ("wer_hyp" if weights is None else f"wer_{weights.lmwt}_{weights.penalty}")


def _hypothesis_path(folder: Path, weights: Weights) -> Path:
    return folder / "scoring_kaldi" / f"penalty_{weights.penalty}" / f"{weights.lmwt}.txt"


def write_setting(folder: Path, weights: Weights | None, errors: Errors, hypotheses: Transcripts, missing: int) -> None:
    """One `wer_*` file and its hypotheses. Without weights they are those of `hyp.txt`."""
    wrong = int((errors.each > 0).sum())
    total = len(errors.counts)
    sentences = f"%SER {100 * wrong / total:.2f} [ {wrong} / {total} ]"
    write_lines(
        _wer_path(folder, weights),
        [errors, sentences, f"Scored {total} sentences, {missing} not present in hyp."],
    )
    if weights:
        _hypothesis_path(folder, weights).parent.mkdir(parents=True, exist_ok=True)
        write_transcripts(_hypothesis_path(folder, weights), hypotheses)


def write_best(
    folder: Path,
    weights: Weights | None,
    errors: Errors,
    references: Transcripts,
    hypotheses: Transcripts,
) -> str:
    """Write the transcripts, details and confusions of the best setting; return the line of `best_wer`."""
    details = folder / "scoring_kaldi" / "wer_details"
    details.mkdir(parents=True, exist_ok=True)
    write_transcripts(details.parent / "test_filt.txt", references)
    write_transcripts(details.parent / "best.txt", hypotheses)
    pairs = confusions(references, hypotheses)
    if weights:
        write_lines(details / "lmwt", [weights.lmwt])
        write_lines(details / "wip", [weights.penalty])
    ranked = sorted((_operation(*pair), -count, *pair) for pair, count in pairs.items())
    write_lines(
        details / "ops", (f"{kind} {reference} {hypothesis} {-count}" for kind, count, reference, hypothesis in ranked)
    )
    write_bytes(details.parent / "confusions.tsv", tab_separated(_matrix_rows(pairs)))
    line = f"{errors} {_wer_path(folder, weights)}"
    write_lines(details.parent / "best_wer", [line])
    return line


def write_confidences(folder: Path, confidences: dict[str, float]) -> None:
    """Write a line `utterance confidence` for each utterance."""
    write_lines(folder / CONFIDENCES, (f"{key} {confidences[key]:.10g}" for key in sorted(confidences, key=to_bytes)))


def read_confidences(folder: Path) -> dict[str, float]:
    """Each utterance's confidence, from 0 to 1; empty if the directory has none."""
    path = folder / CONFIDENCES
    confidences = {}
    if not path.exists():
        return {}
    for key, text in read_keyed(path, num_fields=2).items():
        if not re.fullmatch(r"[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?", text) or float(text) > 1:
            raise InputError(f"expected a number from 0 to 1 but found {text[:30]!r}", "Mend the line", path, key)
        confidences[key] = float(text)
    return confidences


def write_rejection(folder: Path, table: list[OperatingPoint]) -> None:
    """Write the rates of rejection, error and acceptance at each confidence threshold."""
    rows = (f"{row.threshold:.10g}\t{row.reject:.2f}\t{row.error:.2f}\t{row.accept:.2f}" for row in table)
    write_lines(folder / "scoring_kaldi" / "rejection.tsv", ["\t".join(OperatingPoint._fields), *rows])


def _operation(reference: str, hypothesis: str) -> str:
    if reference == hypothesis:
        return "correct"
    if reference == GAP:
        return "insertion"
    if hypothesis == GAP:
        return "deletion"
    return "substitution"


def _matrix_rows(pairs: Counter[tuple[str, str]], max_words: int = 500) -> list[list[object]]:
    """Rows are reference words. A large vocabulary is cut to the words most often in errors; `ops` has all."""
    error_counts: Counter[str] = Counter()
    for (reference, hypothesis), count in pairs.items():
        for word in {reference, hypothesis} - {GAP}:
            error_counts[word] += 0 if reference == hypothesis else count
    ranked = sorted(error_counts, key=lambda word: (-error_counts[word], word))
    words = [*sorted(ranked[:max_words]), GAP]
    return [["ref\\hyp", *words], *([row, *(pairs.get((row, column), 0) for column in words)] for row in words)]


def read_best_weights(folder: Path) -> Weights | None:
    """The setting that scoring chose in a decode dir, or else that of its best `wer_*`; None if there is none."""
    path = folder / "scoring_kaldi" / "best_wer"
    if path.exists():
        match = re.search(r"wer_([0-9]+)_(-?[0-9.]+)\s*$", read_text(path))
        return Weights(int(match[1]), match[2]) if match else None
    rates = {}  # Many a recipe's local/score.sh leaves only these.
    for path in sorted(folder.glob("wer_*")):
        name = re.fullmatch(r"wer_([0-9]+)(?:_(-?[0-9]*\.?[0-9]+))?", path.name)
        if name and (rate := re.search(r"%WER ([0-9]+\.[0-9]+)", read_text(path))):
            rates[Weights(int(name[1]), name[2] or "0.0")] = float(rate[1])
    return min(rates, key=rates.__getitem__, default=None)


def read_references(folder: Path) -> dict[str, list[str]]:
    """The references as they were scored; empty if the directory has not been scored."""
    path = folder / "scoring_kaldi" / "test_filt.txt"
    return read_transcripts(path) if path.exists() else {}


def read_best_hypotheses(folder: Path) -> tuple[dict[str, list[str]], bool]:
    """A decode dir's scored hypotheses, or else its `hyp.txt`; and whether they are the scored ones."""
    weights = read_best_weights(folder)
    if weights and _hypothesis_path(folder, weights).exists():
        return read_transcripts(_hypothesis_path(folder, weights)), True
    if (folder / "scoring_kaldi" / "best.txt").exists():
        return read_transcripts(folder / "scoring_kaldi" / "best.txt"), True
    if not (folder / "hyp.txt").exists():
        raise InputError("it has neither scores nor a hyp.txt", "Run score on it first", folder)
    return read_transcripts(folder / "hyp.txt"), False
