"""What one directory holds, read whole so that any damage shows."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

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
from kaldi_dt.stages.shared.model_dir import load_system

_UTTERANCES_PER_BATCH = 64
_EXAMPLES_PER_ARCHIVE = 20  # The entries that are kept whole, to try against models.
_SIGNS_OF_TRAINING = ("graph*", "decode*", "questions.*", "[0-9]*.mdl")


@dataclass
class ArchiveSummary:
    """What is kept of an archive of alignments or lattices, to compare it with other directories."""

    path: Path
    frames: dict[str, int] = field(default_factory=dict)
    largest_id: int = 0
    largest_word: int = 0
    examples: dict[str, tuple[Array, Array | None]] = field(default_factory=dict)

    def add(self, key: str, frames: int, transition_ids: Array, offsets: Array | None = None) -> None:
        """Take in one entry. `offsets` is where a lattice's arcs divide its transition-ids."""
        if transition_ids.min(initial=1) < 1:
            raise InputError("it holds numbers that are not transition-ids", "Make it again with align")
        self.frames[key] = frames
        self.largest_id = max(self.largest_id, int(transition_ids.max(initial=0)))
        if len(self.examples) < _EXAMPLES_PER_ARCHIVE:
            self.examples[key] = transition_ids, offsets


@dataclass
class Inspected:
    """One thing that a directory holds, such as a model or alignments, and what is wrong with it."""

    kind: str
    dir: Path
    summary: str
    content: Any = None  # By kind: a DataDir, a LangDir, a System or a list of ArchiveSummary.
    frames: dict[str, int] = field(default_factory=dict)  # The length of each utterance, where it has utterances.
    faults: list[InputError] = field(default_factory=list)


Inspector = Callable[[Path, Workers], Inspected]


def _data(folder: Path, workers: Workers) -> Inspected:
    data = DataDir(folder)
    found = Inspected("data", folder, f"{len(data.utt2spk)} utterances of {len(data.spk2utt)} speakers", data)

    def require_keys(name: str, keys: Collection[str], needed: Iterable[str], needed_by: str, remedy: str) -> None:
        """Record a fault if the table `name` lacks a key that the table `needed_by` has."""
        missing = [key for key in needed if key not in keys]
        if missing:
            cause = f"it lacks {len(missing)} that {needed_by} has ({some_of(missing)})"
            found.faults.append(InputError(cause, remedy, folder / name, missing[0]))

    by_utterance: dict[str, Collection[str]] = {}  # The keys of each table that has a line for every utterance.
    if (folder / "text").exists():
        by_utterance["text"] = data.text
    if (folder / "wav.scp").exists():
        by_utterance["segments" if (folder / "segments").exists() else "wav.scp"] = data.segments
        recordings = dict.fromkeys(segment.recording for segment in data.segments.values())
        require_keys("wav.scp", data.recordings, recordings, "segments", "Add them, or remove their segments")
    if (folder / "feats.scp").exists():
        by_utterance["feats.scp"] = data.feats
        found.frames, dim = _feature_shapes(data, workers)
        found.summary += f", {sum(found.frames.values())} frames of dimension {dim}"
        require_keys("cmvn.scp", data.cmvn, data.spk2utt, "utt2spk", "Run compute-cmvn-stats")
    else:  # The audio matters only until the features are made.
        lost = [key for key, name in data.recordings.items() if is_plain_file(name) and not Path(name).is_file()]
        if lost:
            cause = f"{len(lost)} of its files do not exist ({data.recordings[lost[0]]})"
            remedy = f"Check the paths, which start at {Path.cwd()}"
            found.faults.append(InputError(cause, remedy, folder / "wav.scp", lost[0]))
    remedy = "Add them, or remove them from the other tables"
    for name, keys in by_utterance.items():
        require_keys(name, keys, data.utt2spk, "utt2spk", remedy)
        require_keys("utt2spk", data.utt2spk, keys, name, remedy)
    found.summary += f"; with {', '.join(by_utterance)}"
    return found


def _feature_shapes(data: DataDir, workers: Workers) -> tuple[dict[str, int], int]:
    """Read every feature matrix, and return the number of frames of each and the dimension of all."""

    def read_shapes(locations: dict[str, str]) -> dict[str, tuple[int, ...]]:
        found = {}
        with closing(ScriptReader(parse_matrix, "feature matrices")) as script:
            for key, location in locations.items():
                feats = script.read(key, location)
                if not np.isfinite(feats).all():
                    raise InputError("the features are NaN or infinite", "Compute them again", location, key)
                found[key] = feats.shape
        return found

    entries = list(data.feats.items())
    starts = range(0, len(entries), _UTTERANCES_PER_BATCH)
    batches = [dict(entries[start : start + _UTTERANCES_PER_BATCH]) for start in starts]
    shapes: dict[str, tuple[int, ...]] = {}
    for part in workers.distribute(read_shapes, batches, "Features"):
        shapes |= part
    usual_dim = Counter(dim for _, dim in shapes.values()).most_common(1)[0][0]
    for key, (frames, dim) in shapes.items():
        if frames and dim != usual_dim:
            cause = f"its features have dimension {dim}, most others {usual_dim}"
            raise InputError(cause, "Compute them all alike", data.path / "feats.scp", key)
    return {key: frames for key, (frames, _) in shapes.items()}, usual_dim


def _has_unknown(labels: Array, symbols: dict[str, int]) -> bool:
    return labels.max(initial=0) > max(symbols.values())


def _lang(folder: Path, _: Workers) -> Inspected:
    lang = LangDir(folder)
    lang.word_ids(["<eps>"])  # This reads oov.int.
    lang.phone_rows("phones/sets.int", complete=True)
    optional_fsts = [name for name in ("L_disambig.fst", "G.fst") if (folder / name).exists()]
    for name in ("L.fst", *optional_fsts):
        fst = read_fst(lang.file(name))
        input_symbols = lang.words if name == "G.fst" else lang.phones
        if _has_unknown(fst.ilabels, input_symbols) or _has_unknown(fst.olabels, lang.words):
            cause = "it has symbols that phones.txt or words.txt lacks"
            raise InputError(cause, "Make the lang dir again", folder / name)
    grammar = "with" if "G.fst" in optional_fsts else "without"
    sizes = f"{len(lang.topology.phones)} phones ({len(lang.silence)} of silence), {len(lang.words)} words"
    return Inspected("lang", folder, f"{sizes}, {len(lang.lexicon)} pronunciations, {grammar} a grammar", lang)


def _graph(folder: Path, _: Workers) -> Inspected:
    fst = read_fst(folder / "HCLG.fst")
    lang = LangDir(folder)  # A graph dir has copies of the lang dir's symbol tables.
    if _has_unknown(fst.olabels, lang.words):
        raise InputError("it has words that words.txt lacks", "Make it again with mkgraph", folder / "HCLG.fst")
    return Inspected("graph", folder, f"{fst.num_states} states and {len(fst.src)} arcs", lang)


def _model(folder: Path, _: Workers) -> Inspected:
    system = load_system(folder)
    tree = read_checked_tree(folder, system.transitions)
    summary = f"{system.scorer.num_pdfs} pdfs in a context of width {tree.context_width}, dimension {system.scorer.dim}"
    if system.needs_transforms:
        summary += ", speaker-adapted"
    return Inspected("model", folder, summary, system)


def _dictionary(folder: Path, _: Workers) -> Inspected:
    return Inspected("dictionary", folder, f"{len(read_dictionary(folder).pronunciations)} pronunciations")


def _summarise_alignments(path: Path) -> ArchiveSummary:
    summary = ArchiveSummary(path)
    for key, alignment in read_alignments(path):
        with error_context(path, key):
            summary.add(key, len(alignment), alignment)
    return summary


def _summarise_lattices(path: Path) -> ArchiveSummary:
    summary = ArchiveSummary(path)
    for key, lattice in read_lattices(path):
        with error_context(path, key):
            summary.add(key, lattice.num_frames, lattice.transition_ids, lattice.offsets)
        summary.largest_word = max(summary.largest_word, int(lattice.words.max(initial=0)))
    return summary


def _archives(kind: str, summarise: Callable[[Path], ArchiveSummary], files: list[Path], workers: Workers) -> Inspected:
    archives = list(workers.distribute(summarise, files, kind.capitalize()))
    frames = {key: count for archive in archives for key, count in archive.frames.items()}
    if not frames:
        raise InputError(f"there are no {kind} in it", "Make it again", files[0])
    return Inspected(kind, files[0].parent, f"{len(frames)} utterances in {len(files)} archives", archives, frames)


def check_ids(found: Inspected, model_dir: Path) -> None:
    """Raise an InputError unless the alignments or lattices have the transition-ids of the model in `model_dir`."""
    transitions = read_transitions(model_dir / "final.mdl")
    for archive in found.content:
        with error_context(archive.path):
            for key, (ids, offsets) in archive.examples.items():
                with error_context(key=key):
                    transitions.check_paths(ids, offsets)
            transitions.check_ids(np.array([max(archive.largest_id, 1)]))


def _alignments(folder: Path, workers: Workers) -> Inspected:
    found = _archives("alignments", _summarise_alignments, alignment_files(folder), workers)
    check_ids(found, folder)
    # A trained model's directory keeps its last alignments, which need not be of the data that it is given with.
    trained_by_us = read_results(folder).get("stage", "").startswith("train-")
    if trained_by_us or _has_any(folder, _SIGNS_OF_TRAINING):
        found.kind = "training alignments"
    return found


def _lattices(folder: Path, workers: Workers) -> Inspected:
    return _archives("lattices", _summarise_lattices, lattice_files(folder), workers)


def _single_file(kind: str, read: Callable[[Path], object]) -> Inspector:
    """An inspector for a model that is one file, which `read` checks."""

    def inspector(folder: Path, _: Workers) -> Inspected:
        read(folder)
        return Inspected(kind, folder, "its file is sound")

    return inspector


# For each kind, the patterns of the files that give it away, and its inspector.
_INSPECTORS: dict[str, tuple[tuple[str, ...], Inspector]] = {
    "data": (("utt2spk", "feats.scp", "wav.scp", "text"), _data),
    "dictionary": (("nonsilence_phones.txt", "optional_silence.txt"), _dictionary),
    "lang": (("L.fst", "topo"), _lang),
    "graph": (("HCLG.fst",), _graph),
    "model": (("final.mdl", "tree"), _model),
    "alignments": (("ali.*.gz",), _alignments),
    "CRF": ((CRF,), _single_file("CRF", read_crf)),
    "rate selectors": ((SELECTORS,), _single_file("rate selectors", read_selectors)),
    "attribute detectors": ((DETECTORS,), _single_file("attribute detectors", read_detectors)),
    "lattices": (("lat.*.gz",), _lattices),
}


def _other(folder: Path, _: Workers) -> Inspected:
    if not folder.is_dir():
        raise InputError("there is no such directory", "Check the path", folder)
    results = read_results(folder)
    if not results:
        raise InputError("it is none of data, lang, model, alignments, lattices or graph", "Check the path", folder)
    return Inspected("output", folder, f"of {results.get('stage', 'a stage')}")


def _has_any(folder: Path, patterns: tuple[str, ...]) -> bool:
    return any(any(folder.glob(pattern)) for pattern in patterns)


def inspect(folder: Path, workers: Workers) -> Iterator[Inspected]:
    """One result for each thing that the directory holds. What cannot be read has a fault and no content."""
    inspectors = {kind: inspector for kind, (patterns, inspector) in _INSPECTORS.items() if _has_any(folder, patterns)}
    if not inspectors:
        inspectors["unknown"] = _other
    for kind, inspector in inspectors.items():
        try:
            results = read_results(folder)
            if not results.get("finished", True):
                raise InputError(f"{results.get('stage')} did not finish there", "Run the same command again", folder)
            yield inspector(folder, workers)
        except InputError as error:
            yield Inspected(kind, folder, "cannot be used", faults=[error])
