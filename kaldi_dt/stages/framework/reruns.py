"""A stage that runs again in its own directory keeps the finished model until the new one is whole."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType, model_files, results_if_ours
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.files.backup import new_backup
from kaldi_dt.io.kaldi.streams import copy_file
from kaldi_dt.messages import log
from kaldi_dt.numeric.seeds import seed_of

_SAMPLE_SIZE = 20


@contextmanager
def keeping_finished_model(folder: Path, results: Results) -> Iterator[None]:
    """Copy it to a backup for the block. That stays if the model is gone after a failure, or was another corpus's.

    `results` are those of the new run. They get a sample of its utterances, by which a later one knows the corpus.
    """
    if results["makes"] != DirType.MODEL.value:
        yield
        return
    utterances = _utterances(results["inputs"].get("data"))
    if utterances:
        results["utterance_sample"] = utterances[:: -(-len(utterances) // _SAMPLE_SIZE)]
    earlier = results_if_ours(folder)
    files = model_files(folder) if earlier.get("stage") == results["stage"] and earlier.get("finished") else []
    if not files:
        yield
        return

    backup = new_backup(folder)
    for path in files:
        (backup / path.relative_to(folder)).parent.mkdir(exist_ok=True)
        copy_file(path, backup / path.relative_to(folder))
    before = _identities(files)
    try:
        yield
    except BaseException:
        if _identities(files) == before:
            shutil.rmtree(backup)
        else:
            log.warning("The earlier model is in %s.", backup)
        raise
    sample = earlier.get("utterance_sample")
    if isinstance(sample, list):
        is_same_corpus = 2 * len(set(utterances).intersection(map(str, sample))) > len(sample)
    else:
        is_same_corpus = earlier.get("inputs") == results["inputs"]
    if is_same_corpus:
        shutil.rmtree(backup)
    else:
        log.warning("The earlier model was trained on other data. It is now in %s.", backup)


def _utterances(data: str | None) -> list[str]:
    """A checksum of each with its transcript, since two corpora may well number theirs alike."""
    with suppress(InputError):  # The stage says what is wrong.
        if data:
            data_dir = DataDir(data)
            text = data_dir.text if (data_dir.path / "text").exists() else {}
            return [f"{seed_of(' '.join([key, *text.get(key, [])])):08x}" for key in data_dir.utt2spk]
    return []


def _identities(files: list[Path]) -> list[tuple[int, int] | None]:
    return [(path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None for path in files]
