"""Naming the recordings that can be used but should be looked at, such as silent ones."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from kaldi_dt.io.corpora.audio import FINDING_REMEDIES
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import results_if_ours
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.results_layout import sections
from kaldi_dt.io.kaldi.text import to_bytes
from kaldi_dt.messages import some_of


class AudioFindings:
    """Collects what `Audio.findings` says of each recording."""

    def __init__(self) -> None:
        self._recordings: dict[str, set[str]] = defaultdict(set)

    def add(self, recording: str, findings: Iterable[str]) -> None:
        for finding in findings:
            self._recordings[finding].add(recording)

    def by_finding(self) -> dict[str, list[str]]:
        """The recordings of each finding that has any."""
        found = [finding for finding in FINDING_REMEDIES if finding in self._recordings]
        return {finding: sorted(self._recordings[finding], key=to_bytes) for finding in found}

    def lines(self) -> list[str]:
        """A line for each finding, with some of its recordings and the remedy."""
        lines = []
        for finding, recordings in self.by_finding().items():
            count = "1 recording" if len(recordings) == 1 else f"{len(recordings)} recordings"
            lines.append(f"{count}: {finding} ({some_of(recordings)}). {FINDING_REMEDIES[finding]}.")
        return lines

    def report(self, results: Results) -> list[str]:
        """Add `audio_findings` to a stage's results, and return the lines for its summary."""
        results["audio_findings"] = self.by_finding()
        return self.lines()


def recorded_findings(data: Path) -> dict[str, list[str]]:
    """The recordings of each finding, as the stage that made a data dir or its features reported them."""
    results = results_if_ours(data)
    return next(
        (part["audio_findings"] for part in [*sections(results).values(), results] if "audio_findings" in part), {}
    )


def utterances_with(finding: str, data: DataDir) -> set[str]:
    """Those whose recording has this one of the `recorded_findings`."""
    recordings = set(recorded_findings(data.path).get(finding, ()))
    if not recordings or not (data.path / "wav.scp").exists():
        return set()
    return {key for key, segment in data.segments.items() if segment.recording in recordings}
