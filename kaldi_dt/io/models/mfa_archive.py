"""An acoustic model of the Montreal Forced Aligner (MFA), zipped or not, seen as one of our own.

Our layout is put together in memory, so nothing that uses or copies a model need know where it came from.
"""

import reprlib
from pathlib import Path, PurePosixPath
from typing import Any, cast

from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import InputError
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.io.corpora.tidy_lexicons import quickly_read_lexicon
from kaldi_dt.io.dirs.exp_dir import ALIGNMENT_MODEL, FINAL_MODEL
from kaldi_dt.io.dirs.feature_record import RECORD, encode_record
from kaldi_dt.io.kaldi.in_memory import MemoryFile, MemoryPath
from kaldi_dt.io.kaldi.matrices import read_matrix
from kaldi_dt.io.kaldi.model import parse_transitions
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, read_bytes
from kaldi_dt.io.kaldi.zipped import open_zip
from kaldi_dt.io.models.mfa_lang import MfaPhones
from kaldi_dt.io.models.mfa_meta import GET_AGAIN, META_FILES, Table, feature_record, read_meta, splice_contexts
from kaldi_dt.io.models.package import ACOUSTIC_DIR, LANG_DIR, MANIFEST, Manifest, ModelPackage
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.messages import log
from kaldi_dt.search.lexicon import Pronunciation

_LDA = "lda.mat"
_WITH_DELTAS = 3  # Times as many values as without.
_LM_WEIGHT = 12.0  # The inverse of MFA's acoustic scale for transcribing.


def mfa_folder(path: Path) -> Path | None:
    """The folder with MFA's files, which may lie in a zip. None if `path` is no such model."""
    if path.is_dir():
        if (path / MANIFEST).exists():
            return None
        # From 3.4, MFA also publishes a folder that has the acoustic model beside dictionaries.
        places = (path / ACOUSTIC_DIR, path, path / path.name)
        return next((place for place in places if any((place / name).is_file() for name in META_FILES)), None)
    if not path.is_file() or not read_bytes(path, may_be=lambda _: False).startswith(b"PK"):
        return None
    top = open_zip(path)
    names = list(map(PurePosixPath, top.archive.namelist()))
    folders = {name.parent for name in names if name.name in META_FILES}
    if len(folders) > 1:
        folders &= {name.parent for name in names if name.name == FINAL_MODEL}
    if len(folders) != 1 or any(name.name == MANIFEST for name in names):
        top.archive.close()
        return None
    return cast(Path, top / str(folders.pop()))


def read_mfa_model(folder: Path, lexicon: PathLike | None, encoding: str) -> tuple[ModelPackage, list[Pronunciation]]:
    """The model, which has no words of its own, and the entries of its dictionary."""
    meta_file = next(folder / name for name in META_FILES if (folder / name).is_file())
    for name in (FINAL_MODEL, "tree"):
        if not (folder / name).is_file():
            remedy = "Give an acoustic model of the Montreal Forced Aligner, not a G2P or language model"
            raise InputError(f"it has {meta_file.name}, but no {name}", remedy, folder)
    meta = read_meta(meta_file)
    files = _kaldis_files(folder, meta)
    root = cast(Path, MemoryPath(files, str(folder)))
    transitions, dim = read_object(root / ACOUSTIC_DIR / FINAL_MODEL, _parse_head, "a Kaldi GMM model")
    phones = MfaPhones(meta, folder, transitions.topology)
    record, options = _front_end(meta, root / ACOUSTIC_DIR / "final.mat", dim)
    made = {f"{ACOUSTIC_DIR}/{name}": data for name, data in (options | {RECORD: encode_record(record, [])}).items()}
    made |= {f"{LANG_DIR}/{name}": data for name, data in phones.lang_files().items()}
    files |= {name: MemoryFile(data, str(meta_file)) for name, data in made.items()}

    entries: list[Pronunciation] = []
    if lexicon:
        entries, notes = quickly_read_lexicon(lexicon, encoding)
        for note in notes:
            log.info("%s", note)
        entries = phones.fitted(entries, lexicon)
        _name_what_the_dictionary_replaces(folder, meta)
    rules = Normalisation.for_lexicon({entry.word for entry in entries})
    if rules.case == "lower":  # As in MFA, a dictionary's capitals do not count.
        entries = [each if each.word.islower() else each._replace(word=rules.lower(each.word)) for each in entries]
    card = _card(meta, transitions, record, f"{ACOUSTIC_DIR}/{ALIGNMENT_MODEL}" in files)
    card["words"] = len({entry.word for entry in entries})
    return ModelPackage(root, Manifest(rules, _LM_WEIGHT, 0.0, tuple(sorted(files)), card)), entries


def _kaldis_files(folder: Path, meta: Table) -> dict[str, MemoryFile]:
    """Under our names. MFA's other files serve its training and its reports, and `mfa align` does not read them."""
    names = {FINAL_MODEL: FINAL_MODEL, ALIGNMENT_MODEL: ALIGNMENT_MODEL, "tree": "tree", "final.mat": _LDA}
    paths = {ours: folder / theirs for ours, theirs in names.items() if (folder / theirs).is_file()}
    files = {ours: MemoryFile(read_bytes(path), str(path)) for ours, path in paths.items()}
    features = meta.table("features")
    if features.get("uses_speaker_adaptation", False) or features.get("fmllr", False):
        files.setdefault(ALIGNMENT_MODEL, files[FINAL_MODEL])
    return {f"{ACOUSTIC_DIR}/{name}": file for name, file in files.items()}


def _parse_head(reader: Reader) -> tuple[TransitionModel, int]:
    transitions = parse_transitions(reader)
    reader.expect("<DIMENSION>")
    return transitions, reader.integer()


def _front_end(meta: Table, lda: Path, dim: int) -> tuple[FeatureRecord, dict[str, bytes]]:
    """The stored features, and Kaldi's files of the options that lead from those to the model's `dim` values."""
    features = meta.table("features")
    options = {"cmvn_opts": b"\n" if features.get("uses_cmvn", True) else b"--norm-means=false\n"}
    if not lda.is_file():
        if features.get("uses_splices", False) or features.get("lda", False):
            raise InputError(f"the features are spliced, but there is no {_LDA}", GET_AGAIN, meta.path, "features")
        return feature_record(meta, _WITH_DELTAS, dim), options
    # The matrix applies even where `uses_splices` is false, as it is in most models that have one.
    rows, columns = read_matrix(lda).shape
    if rows != dim:
        raise InputError(f"it makes {rows} values a frame, but {FINAL_MODEL} takes {dim}", GET_AGAIN, lda)
    left, right = splice_contexts(meta)
    copies = left + 1 + right
    options["splice_opts"] = f"--left-context={left} --right-context={right}\n".encode()
    return feature_record(meta, copies, columns - (columns % copies == 1)), options  # One more is an offset.


def _name_what_the_dictionary_replaces(folder: Path, meta: Table) -> None:
    """We cannot run MFA's ways from text to words and phones. The acoustic model is sound without them."""
    cutting = "Here the dictionary's words cut the text"
    if meta.table("dictionaries").get("use_g2p", False):
        log.warning(
            "%s: use_g2p: MFA takes pronunciations from the model's transducers. Here they come from --lexicon.",
            meta.path,
        )
    if (folder / "tokenizer.fst").is_file():
        log.warning("%s: it is not supported. %s.", folder / "tokenizer.fst", cutting)
    if (language := meta.get("language", "unknown")) != "unknown":
        log.warning("%s: language: MFA has a tokeniser for %s. %s.", meta.path, reprlib.repr(language), cutting)


def _card(meta: Table, transitions: TransitionModel, features: FeatureRecord, is_adapted: bool) -> dict[str, Any]:
    training, version = meta.table("training"), meta.values.get("version")
    data = {"utterances": training.get("num_utterances", 0), "speakers": training.get("num_speakers", 0)}
    data["hours"] = round(training.get("audio_duration", 0.0) / 3600, 3)
    return {
        "kind": "GMM",
        "speaker_adapted": is_adapted,
        "states": transitions.num_pdfs,
        "features": features.kind,
        "sample_rate": round(features.options["sample_frequency"]),
        "data": data if data["utterances"] else None,
        "errors": {},
        "made_by": f"the Montreal Forced Aligner {version if isinstance(version, str | float) else ''}".strip(),
    }
