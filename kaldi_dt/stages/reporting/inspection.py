"""What one directory holds, read whole so that any damage shows."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.audio import is_plain_file
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dict_dir import read_dictionary
from kaldi_dt.io.dirs.exp_dir import alignment_files, lattice_files, read_checked_tree
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.kaldi.archives import read_alignments, read_lattices
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.matrices import parse_matrix
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.io.kaldi.tables import ScriptReader
from kaldi_dt.io.models.vfr_models import CRF, DETECTORS, SELECTORS, read_crf, read_detectors, read_selectors
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.stages.framework.utterance_counts import some_of
from kaldi_dt.stages.shared.systems import load_system
from kaldi_dt.stages.shared.training_data import in_batches

_UTTERANCES_A_BATCH = 64
_PATHS_KEPT = 20  # Of each archive, to try against models.


class Entries(NamedTuple):
    """What is kept of an archive of alignments or lattices."""

    path: Path
    frames: dict[str, int]
    largest_id: int
    largest_word: int
    examples: dict[str, tuple[Array, Array | None]]  # Transition-ids, and where a lattice's arcs divide them.


@dataclass
class Found:
    kind: str
    dir: Path
    summary: str
    content: Any = None
    frames: dict[str, int] = field(default_factory=dict)
    faults: list[InputError] = field(default_factory=list)


def _data(folder: Path, workers: Workers) -> Found:
    data = DataDir(folder)
    found = Found("data", folder, f"{len(data.utt2spk)} utterances of {len(data.spk2utt)} speakers", data)

    def covers(name: str, keys: Any, needed: Any, remedy: str, of: str = "utt2spk") -> None:
        if missing := [key for key in needed if key not in keys]:
            cause = f"it lacks {len(missing)} that {of} has ({some_of(missing)})"
            found.faults.append(InputError(cause, remedy, folder / name, missing[0]))

    tables: dict[str, Any] = {"text": data.text} if (folder / "text").exists() else {}
    if (folder / "wav.scp").exists():
        tables["segments" if (folder / "segments").exists() else "wav.scp"] = data.segments
        recordings = dict.fromkeys(segment.recording for segment in data.segments.values())
        covers("wav.scp", data.recordings, recordings, "Add them, or remove their segments", "segments")
    if (folder / "feats.scp").exists():
        tables["feats.scp"] = data.feats
        found.frames, dim = _feature_shapes(data, workers)
        found.summary += f", {sum(found.frames.values())} frames of dimension {dim}"
        covers("cmvn.scp", data.cmvn, data.spk2utt, "Run compute-cmvn-stats")
    elif lost := [key for key, name in data.recordings.items() if is_plain_file(name) and not Path(name).is_file()]:
        cause = f"{len(lost)} of its files do not exist ({data.recordings[lost[0]]})"
        found.faults.append(
            InputError(cause, f"Check the paths, which start at {Path.cwd()}", folder / "wav.scp", lost[0])
        )
    for name, keys in tables.items():
        covers(name, keys, data.utt2spk, "Add them, or remove them from the other tables")
        covers("utt2spk", data.utt2spk, keys, "Add them, or remove them from the other tables", name)
    found.summary += f"; with {', '.join(tables)}"
    return found


def _feature_shapes(data: DataDir, workers: Workers) -> tuple[dict[str, int], int]:
    def shapes(entries: dict[str, str]) -> dict[str, tuple[int, ...]]:
        found = {}
        with closing(ScriptReader(parse_matrix, "feature matrices")) as script:
            for key, location in entries.items():
                if not np.isfinite(feats := script.read(key, location)).all():
                    raise InputError("the features are NaN or infinite", "Compute them again", location, key)
                found[key] = feats.shape
        return found

    batches = [
        {k: data.feats[k] for k in keys} for keys in in_batches(dict.fromkeys(data.feats, 1), _UTTERANCES_A_BATCH)
    ]
    found = {key: shape for part in workers.distribute(shapes, batches, "Features") for key, shape in part.items()}
    usual = Counter(dim for _, dim in found.values()).most_common(1)[0][0]
    for key, (frames, dim) in found.items():
        if frames and dim != usual:
            cause = f"its features have dimension {dim}, most others {usual}"
            raise InputError(cause, "Compute them all alike", data.path / "feats.scp", key)
    return {key: shape[0] for key, shape in found.items()}, usual


def _lang(folder: Path, _: Workers) -> Found:
    lang = LangDir(folder)
    lang.word_ids(["<eps>"])  # Reads oov.int.
    lang.phone_rows("phones/sets.int", complete=True)
    for name in (name for name in ("L.fst", "L_disambig.fst", "G.fst") if name == "L.fst" or (folder / name).exists()):
        fst = read_fst(lang.file(name))
        known_inputs = lang.words if name == "G.fst" else lang.phones
        if fst.ilabels.max(initial=0) > max(known_inputs.values()) or fst.olabels.max(initial=0) > max(
            lang.words.values()
        ):
            raise InputError(
                "it has symbols that phones.txt or words.txt lacks", "Make the lang dir again", folder / name
            )
    grammar = "with" if (folder / "G.fst").exists() else "without"
    sizes = f"{len(lang.topology.phones)} phones ({len(lang.silence)} of silence), {len(lang.words)} words"
    return Found("lang", folder, f"{sizes}, {len(lang.lexicon)} pronunciations, {grammar} a grammar", lang)


def _graph(folder: Path, _: Workers) -> Found:
    fst, tables = read_fst(folder / "HCLG.fst"), LangDir(folder)
    if fst.olabels.max(initial=0) > max(tables.words.values()):
        raise InputError("it has words that words.txt lacks", "Make it again with mkgraph", folder / "HCLG.fst")
    return Found("graph", folder, f"{fst.num_states} states and {len(fst.src)} arcs", tables)


def _model(folder: Path, _: Workers) -> Found:
    system = load_system(folder)
    tree = read_checked_tree(folder, system.transitions)
    sizes = f"{system.scorer.num_pdfs} pdfs in a context of width {tree.context_width}, dimension {system.scorer.dim}"
    return Found("model", folder, sizes + ", speaker-adapted" * system.needs_transforms, system)


def _dictionary(folder: Path, _: Workers) -> Found:
    return Found("dictionary", folder, f"{len(read_dictionary(folder).pronunciations)} pronunciations")


def _archive(path: Path) -> Entries:
    frames: dict[str, int] = {}
    examples: dict[str, tuple[Array, Array | None]] = {}
    largest_id = largest_word = 0
    value: Any
    for key, value in (read_lattices if (lattices := path.name.startswith("lat")) else read_alignments)(path):
        with error_context(path, key):
            ids, frames[key] = (value.transition_ids, value.num_frames) if lattices else (value, len(value))
            if ids.min(initial=1) < 1:
                raise InputError("it holds numbers that are not transition-ids", "Make it again with align")
        largest_id = max(largest_id, int(ids.max(initial=0)))
        largest_word = max(largest_word, int(value.words.max(initial=0)) if lattices else 0)
        if len(examples) < _PATHS_KEPT:
            examples[key] = ids, value.offsets if lattices else None
    return Entries(path, frames, largest_id, largest_word, examples)


def _archives(kind: str, files: list[Path], workers: Workers) -> Found:
    parts = list(workers.distribute(_archive, files, kind.capitalize()))
    frames = {key: count for part in parts for key, count in part.frames.items()}
    if not frames:
        raise InputError(f"there are no {kind} in it", "Make it again", files[0])
    return Found(kind, files[0].parent, f"{len(frames)} utterances in {len(files)} archives", parts, frames)


def check_ids(found: Found, model_dir: Path) -> None:
    transitions = read_transitions(model_dir / "final.mdl")
    for part in found.content:
        with error_context(part.path):
            for key, (ids, offsets) in part.examples.items():
                with error_context(key=key):
                    transitions.check_paths(ids, offsets)
            transitions.check_ids(np.array([max(part.largest_id, 1)]))


def _alignments(folder: Path, workers: Workers) -> Found:
    found = _archives("alignments", alignment_files(folder), workers)
    check_ids(found, folder)
    # A trained model's directory keeps its last alignments, which need not be of the data that it is given with.
    trained = read_results(folder).get("stage", "").startswith("train-")
    if trained or any(any(folder.glob(name)) for name in ("graph*", "decode*", "questions.*", "[0-9]*.mdl")):
        found.kind = "training alignments"
    return found


def _own_model(kind: str, read: Callable[[Path], object]) -> Callable[[Path, Workers], Found]:
    def inspect_it(folder: Path, _: Workers) -> Found:
        read(folder)
        return Found(kind, folder, "its file is sound")

    return inspect_it


_READERS: dict[str, tuple[tuple[str, ...], Callable[[Path, Workers], Found]]] = {
    "data": (("utt2spk", "feats.scp", "wav.scp", "text"), _data),
    "dictionary": (("nonsilence_phones.txt", "optional_silence.txt"), _dictionary),
    "lang": (("L.fst", "topo"), _lang),
    "graph": (("HCLG.fst",), _graph),
    "model": (("final.mdl", "tree"), _model),
    "alignments": (("ali.*.gz",), _alignments),
    "CRF": ((CRF,), _own_model("CRF", read_crf)),
    "rate selectors": ((SELECTORS,), _own_model("rate selectors", read_selectors)),
    "attribute detectors": ((DETECTORS,), _own_model("attribute detectors", read_detectors)),
    "lattices": (("lat.*.gz",), lambda folder, workers: _archives("lattices", lattice_files(folder), workers)),
}


def _other(folder: Path) -> Found:
    if not folder.is_dir():
        raise InputError("there is no such directory", "Check the path", folder)
    if not (results := read_results(folder)):
        raise InputError("it is none of data, lang, model, alignments, lattices or graph", "Check the path", folder)
    return Found("output", folder, f"of {results.get('stage', 'a stage')}")


def inspect(folder: Path, workers: Workers) -> Iterator[Found]:
    """One result for each thing that the directory holds. What cannot be read has a fault and no content."""
    readers = {kind: read for kind, (marks, read) in _READERS.items() if any(any(folder.glob(m)) for m in marks)}
    for kind, read in (readers or {"unknown": lambda *_: _other(folder)}).items():
        try:
            if not (results := read_results(folder)).get("finished", True):
                raise InputError(f"{results.get('stage')} did not finish there", "Run the same command again", folder)
            yield read(folder, workers)
        except InputError as error:
            yield Found(kind, folder, "cannot be used", faults=[error])
