"""An alignment dir: `ali.N.gz`, beside the system that made them."""

from collections.abc import Iterator
from pathlib import Path

from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL, alignment_files
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.archives import read_alignments
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.numeric.arrays import Array

_REMEDY = "Give a directory of alignments with the model that made them, such as exp/tri1_ali"


class AliDir:
    """The alignments, and the transitions that they count in. Those are checked against `lang` if it is given."""

    def __init__(self, path: PathLike, lang: LangDir | None = None) -> None:
        self.path = Path(path)
        self.transitions = read_transitions(self.file(FINAL_MODEL))
        if lang:
            lang.check_model(self.transitions, self.path)

    def file(self, name: str) -> Path:
        """A file that must be there."""
        return required_file(self.path, name, _REMEDY)

    @property
    def transform_dir(self) -> Path | None:
        """This directory if it has the speakers' fMLLR transforms."""
        return self.path if (self.path / "trans.1").exists() else None

    @property
    def archives(self) -> list[Path]:
        """The `ali.N.gz` of every job, in order."""
        return alignment_files(self.path)

    def read(self, archive: Path) -> Iterator[tuple[str, Array]]:
        """The alignments in one of `archives`, checked against the model. Empty ones are left out."""
        for key, alignment in read_alignments(archive):
            if len(alignment):
                with error_context(archive, key):
                    self.transitions.check_paths(alignment)
                yield key, alignment
