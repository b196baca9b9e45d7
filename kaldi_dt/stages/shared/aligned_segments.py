"""The phone segments of an alignment dir, and the HMMs that a model dir scores them with."""

from pathlib import Path

from kaldi_dt.acoustic.transitions import Segments
from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import alignment_files, read_checked_tree
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.archives import read_alignments
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.search.segments import ClassHmms, class_hmms
from kaldi_dt.stages.shared.systems import System


def read_segments(ali: Path, lang: LangDir, workers: Workers) -> dict[str, Segments]:
    """By the alignment dir's own model, so that they serve a model with any tree. Empty alignments are left out."""
    files = alignment_files(ali)
    transitions = read_transitions(required_file(ali, "final.mdl", "Give alignments with the model that made them"))
    lang.check_model(transitions, ali)

    def read_file(path: Path) -> dict[str, Segments]:
        found = {}
        for key, alignment in read_alignments(path):
            if len(alignment):
                with error_context(path, key):
                    transitions.check_paths(alignment)
                    found[key] = transitions.segments(alignment)
        return found

    return {
        key: found for part in workers.distribute(read_file, files, "Reading alignments") for key, found in part.items()
    }


def load_class_hmms(system: System, lang: LangDir) -> tuple[ClassHmms, list[str]]:
    lang.check_model(system.transitions, system.dir)
    return class_hmms(read_checked_tree(system.dir, system.transitions), system.transitions, lang.phone_set)


def transforms_for(system: System, given: str, ali: Path) -> str | Path:
    """An alignment dir of a speaker-adapted system has the data's transforms."""
    return given or (ali if system.needs_transforms and (ali / "trans.1").exists() else "")
