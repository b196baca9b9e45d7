"""What `check` keeps of each thing that it has read."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError


@dataclass
class Inspected:
    """One thing that a directory holds, such as a model or alignments, and what is wrong with it."""

    kind: str
    dir: Path
    summary: str
    content: Any = None  # By kind: a DataDir, a LangDir, a System, a CrfModel or a list of ArchiveSummary.
    frames: dict[str, int] = field(default_factory=dict)  # The length of each utterance, where it has utterances.
    skipped: dict[str, str] = field(default_factory=dict)  # A data dir's utterances that no stage can use, and why.
    transforms: set[str] = field(default_factory=set)  # The keys of the fMLLR transforms beside archives.
    faults: list[InputError] = field(default_factory=list)  # A stage would refuse these.
    notes: list[str] = field(default_factory=list)  # A stage would go on despite these.
