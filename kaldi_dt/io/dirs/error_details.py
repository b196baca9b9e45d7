"""The tables in `scoring_kaldi/wer_details` that show the errors of each utterance and speaker, in Kaldi's layout."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kaldi_dt.evaluation.error_rates import GAP, Errors, Transcripts, aligned_words
from kaldi_dt.evaluation.significance import error_rate_margin
from kaldi_dt.io.kaldi.text import write_lines

_OPERATIONS = "CSID"  # Correct, substituted, inserted and deleted.
_COLUMNS = ("#SENT", "#WORD", "Corr", "Sub", "Ins", "Del", "Err", "S.Err")
_COLUMN_WIDTH = 10
_SPEAKER_WIDTH = 15


def write_error_details(
    folder: Path, references: Transcripts, hypotheses: Transcripts, errors: Errors, utt2spk: dict[str, str]
) -> None:
    """Write `per_utt`, `per_spk` and `wer_bootci`. An utterance that `utt2spk` lacks is its own speaker."""
    details = folder / "scoring_kaldi" / "wer_details"
    lines = []
    by_speaker = defaultdict(list)
    for key, reference in references.items():
        rows = [(*pair, _operation(*pair)) for pair in aligned_words(reference, hypotheses.get(key, []))]
        for column, label in enumerate(("ref ", "hyp ", "op  ")):
            cells = [_centred(row[column], max(map(len, row))) for row in rows]
            lines.append(f"{key} {label} {'  '.join(cells)}")
        counts = [sum(row[-1] == operation for row in rows) for operation in _OPERATIONS]
        lines.append(" ".join([key, "#csid", *map(str, counts)]))
        by_speaker[utt2spk.get(key, key)].append(counts)
    write_lines(details / "per_utt", lines)
    write_lines(details / "per_spk", _speaker_lines(by_speaker))
    rate = errors.percent
    margin = error_rate_margin(errors)
    interval = f"[ {rate - margin:.2f}, {rate + margin:.2f} ]"
    write_lines(details / "wer_bootci", [f"Set1: %WER {rate:.2f} 95% Conf Interval {interval}"])


def _operation(reference: str, hypothesis: str) -> str:
    if hypothesis == GAP:
        return "D"
    if reference == GAP:
        return "I"
    return "C" if reference == hypothesis else "S"


def _centred(text: str, width: int) -> str:
    return (text + " " * ((width - len(text)) // 2)).rjust(width)


def _speaker_lines(by_speaker: dict[str, list[list[int]]]) -> Iterator[str]:
    """Counts and percentages for each speaker and for all, from each utterance's counts of `_OPERATIONS`."""
    width = max(_SPEAKER_WIDTH, *map(len, by_speaker))

    def line(name: str, kind: str, cells: list[object]) -> str:
        return " ".join([name.ljust(width), kind, *(str(cell).rjust(_COLUMN_WIDTH) for cell in cells)])

    yield line("SPEAKER", "id ", list(_COLUMNS))
    everyone = [counts for utterances in by_speaker.values() for counts in utterances]
    for name, utterances in [*sorted(by_speaker.items()), ("SUM", everyone)]:
        counts = np.array(utterances)
        correct, substituted, inserted, deleted = counts.sum(axis=0).tolist()
        words = correct + substituted + deleted
        totals = [correct, substituted, inserted, deleted, substituted + inserted + deleted]
        wrong_sentences = int(counts[:, 1:].any(axis=1).sum())
        yield line(name, "raw", [len(counts), words, *totals, wrong_sentences])
        if words:
            shares = [*(100 * total / words for total in totals), 100 * wrong_sentences / len(counts)]
            yield line(name, "sys", [len(counts), words, *(f"{share:.2f}" for share in shares)])
