"""Telling from the names of its files what a directory holds, and which of them belong to that.

The names of our models' files are spelled out, since importing their modules would slow every stage's start.
"""

import re
from enum import Enum
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.results import Results, read_results


class DirType(Enum):
    """What a directory holds or a stage makes. The values are for messages."""

    MODEL = "a trained model"
    ALIGNMENTS = "alignments"
    LATTICES = "lattices"
    DATA = "a data dir"
    LANG = "a lang dir"
    DICT = "a dict dir"
    OTHER = "other files"


_MODEL = re.compile(r"(final|[0-9]+)\.mdl|(crf|schmm|selectors|attributes)\.npz|weight_tree\.json")
_OF_AN_EXPERIMENT = re.compile(
    r"(final|[0-9]+)\.(mdl|alimdl|adaptmdl|twin|occs|mat)|(full|lda)\.mat|tree|questions\.(int|qst)|phones\.txt"
    r"|(cmvn|delta|splice)_opts|num_jobs|(ali|pre_ali|fsts|lat)\.[0-9]+\.gz|(trans|pre_trans|raw_trans)\.[0-9]+"
    r"|objf\.[0-9]+\.log|hyp\.txt|confidence\.txt|wer_(hyp|[0-9._-]+)|(results|feature_options|system)\.json"
    r"|(crf|schmm|selectors|attributes|first_pass|boundaries)\.npz|weight_tree\.json|guarantee\.txt|lexicon\.txt"
    r"|valid_uttlist"
)
_OF_TRAINING = re.compile(r"[0-9]+\.|objf\.|(ali|pre_ali|fsts|lat|trans|pre_trans|raw_trans)\.[0-9]")
_OF_A_DATA_DIR = re.compile(
    r"(wav|feats|cmvn|vad|frame_times)\.scp|text|segments|stm|glm|utt2(spk|dur|uniq|lang|num_frames)|spk2(utt|gender)"
    r"|reco2(dur|file_and_channel)|frame_shift|delta_opts|box\.npz|attributes\.txt|(results|feature_options)\.json"
)
GDT_FOLDERS = ("gdt_ml", "gdt_pmce", "gdt_dct", "gdt_dct_pmce")
# Folders that stages make inside their output directory.
STAGE_FOLDERS = ("source", "ali_dev", "dengraph", "scoring_kaldi", *GDT_FOLDERS)
_ALIGNERS_UP_TO_0_2 = ("align", "align-fmllr", "retime-ali")  # Their results do not say what they make.
_SIGNS_OF_GRAPH_OR_DECODE = ("HCLG.fst", "lat.1.gz", "hyp.txt", "predictions.txt")
_SIGNS_OF_TRAINING = ("[0-9]*.mdl", "questions.int", "log/acc.*.log", "log/update.*.log")


def results_if_ours(folder: Path) -> Results:
    """The directory's results; empty if it has none that this version can read."""
    try:
        return read_results(folder)
    except InputError:
        return {}


def check_finished(folder: Path) -> None:
    """Refuse a directory in which a stage of ours was interrupted or is still running."""
    results = results_if_ours(folder)
    if not results.get("finished", True):
        raise InputError(f"{results.get('stage')} did not finish there", "Run the same command again", folder)


def maker_of(folder: Path) -> str:
    """The stage that last wrote the directory, or "" if none of ours is known to have."""
    if (folder / "final.mdl").is_symlink():  # Kaldi's training scripts end so, and leave an older results.json be.
        return ""
    return str(results_if_ours(folder).get("stage", ""))


def dir_type_of(folder: Path) -> DirType:
    """What a directory holds, whoever made it."""
    names = {path.name for path in folder.iterdir()} if folder.is_dir() else set()
    if any(map(_MODEL.fullmatch, names)):
        return DirType.ALIGNMENTS if _has_only_a_copy(folder) else DirType.MODEL
    if "lat.1.gz" in names:
        return DirType.LATTICES
    if names & {"utt2spk", "wav.scp", "feats.scp"}:
        return DirType.DATA
    if "L.fst" in names or {"topo", "words.txt"} <= names:
        return DirType.LANG
    if "nonsilence_phones.txt" in names:
        return DirType.DICT
    return DirType.OTHER


def _has_only_a_copy(folder: Path) -> bool:
    """Whether a directory's model is only the copy that goes with alignments. In doubt it is not."""
    if maker := maker_of(folder):
        return maker in _ALIGNERS_UP_TO_0_2 or results_if_ours(folder).get("makes") == DirType.ALIGNMENTS.value
    has_logs = any(folder.glob("log/align.1.log")) or any(folder.glob("log/align_pass1.1.log"))
    was_trained = any(any(folder.glob(pattern)) for pattern in _SIGNS_OF_TRAINING)
    is_named_so = re.search(r"(^|[_.-])ali", folder.resolve().name)
    return (folder / "ali.1.gz").exists() and not was_trained and bool(has_logs or is_named_so)


def stage_files(folder: Path, dir_type: DirType) -> list[Path]:
    """The files and folders that a stage could overwrite, or that would be mistaken for a part of what it makes.

    The models come last. Logs, and whatever else a user keeps there, are not among them.
    """
    names = _OF_A_DATA_DIR if dir_type is DirType.DATA else _OF_AN_EXPERIMENT
    found = [path for path in folder.iterdir() if names.fullmatch(path.name) and not path.is_dir()]
    found += [path for path in folder.glob("conf/mfcc.conf") if dir_type is DirType.DATA or maker_of(folder)]
    if dir_type is not DirType.DATA:
        found += [path for path in folder.iterdir() if path.is_dir() and _is_made_with_model(path)]
    return sorted(found, key=lambda path: (bool(_MODEL.fullmatch(path.name)), path.name))


def model_files(folder: Path) -> list[Path]:
    """Those of the `stage_files` that using the final model needs; none if there is no such model."""
    files = [
        path for path in stage_files(folder, DirType.MODEL) if path.is_file() and not _OF_TRAINING.match(path.name)
    ]
    if not any(_MODEL.fullmatch(path.name) for path in files):
        return []
    return files + [path for path in folder.glob("source/*") if path.is_file()]


def _is_made_with_model(folder: Path) -> bool:
    if folder.name in STAGE_FOLDERS:
        return folder.name != "source" or (folder / "final.mdl").exists()
    has_own_model = (folder / "final.mdl").exists()
    is_backup = folder.name.startswith("backup.")
    return not (has_own_model or is_backup) and any((folder / name).exists() for name in _SIGNS_OF_GRAPH_OR_DECODE)
