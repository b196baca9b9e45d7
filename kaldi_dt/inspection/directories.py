"""What one directory holds, read whole so that any damage shows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.inspection.data import inspect_data
from kaldi_dt.inspection.inspected import Inspected
from kaldi_dt.io.corpora.recordings import find_audio
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.dict_dir import read_dictionary
from kaldi_dt.io.dirs.dir_types import DirType, check_finished, dir_type_of, maker_of
from kaldi_dt.io.dirs.exp_dir import (
    FINAL_MODEL,
    alignment_files,
    lattice_files,
    read_checked_tree,
    read_speaker_transforms,
)
from kaldi_dt.io.dirs.kinds import SIGNS, directories_inside, has_any, kinds_of, not_a_directory
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.dirs.source import left_out_lines, read_source
from kaldi_dt.io.kaldi.archives import read_alignments, read_lattices
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.model import read_model, read_transitions
from kaldi_dt.io.models.package import MANIFEST
from kaldi_dt.io.models.vfr_models import CRF, DETECTORS, SELECTORS, read_crf, read_detectors, read_selectors
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.nnet.network import Network
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.recognizer.recognizer import load
from kaldi_dt.system.manifest import ModelKind
from kaldi_dt.system.system import load_system, model_kind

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


Inspector = Callable[[Path, Workers], Inspected]


def _has_unknown(labels: Array, symbols: dict[str, int]) -> bool:
    return labels.max(initial=0) > max(symbols.values())


def _lang(folder: Path, _: Workers) -> Inspected:
    lang = LangDir(folder)
    lang.word_ids(["<eps>"])  # This reads oov.int.
    lang.phone_rows("phones/sets.int", complete=True)
    lang.lexicon_fst("L.fst")
    # Only some stages read these, so a lang dir can do without them.
    readers: dict[str, Callable[[str], object]] = {
        "phones/roots.int": lambda _: lang.roots,
        "phones/extra_questions.int": lang.phone_rows,
        "phones/context_indep.csl": lang.integers,
        "L_disambig.fst": lambda name: lang.lexicon_fst(name, lang.integers("phones/disambig.int")),
    }
    notes = []
    for name, read in readers.items():
        if (folder / name).exists():
            read(name)
        else:
            notes.append(f"{folder}: it lacks {name}, which is needed to build a tree or a graph.")
    optional_fsts = [name for name in ("L_disambig.fst", "G.fst") if (folder / name).exists()]
    for name in ("L.fst", *optional_fsts):
        fst = read_fst(lang.file(name))
        input_symbols = lang.words if name == "G.fst" else lang.phones
        if _has_unknown(fst.ilabels, input_symbols) or _has_unknown(fst.olabels, lang.words):
            cause = "it has symbols that phones.txt or words.txt lacks"
            raise InputError(cause, "Make the lang dir again", folder / name)
    grammar = "with" if "G.fst" in optional_fsts else "without"
    sizes = f"{len(lang.topology.phones)} phones ({len(lang.silence)} of silence), {len(lang.words)} words"
    summary = f"{sizes}, {len(lang.lexicon)} pronunciations, {grammar} a grammar"
    return Inspected("lang", folder, summary, lang, notes=notes)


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
    if isinstance(system.scorer, Network):
        summary += f", a network of {system.scorer.num_parameters} parameters"
    if system.adaptation:
        summary += ", speaker-adapted"
        for path in {system.adaptation.alignment, system.adaptation.adaptation} - {system.model_file}:
            other = read_model(path)
            if other.gmms.dim != system.scorer.dim or not np.array_equal(
                other.transitions.tuples, system.transitions.tuples
            ):
                raise InputError(f"it is not of the same system as {system.model_file}", "Train or copy it again", path)
    dim = system.scorer.dim
    for key, transform in _transforms(folder).items():
        if transform.shape not in ((dim, dim + 1), (dim, dim)):
            cause = f"its fMLLR transform has the shape {transform.shape}, but the model's dimension is {dim}"
            raise InputError(cause, "Make the transforms again with this model", folder, key)
    if model_kind(folder) is ModelKind.WEIGHTING_TREE:
        summary += ", with a weighting tree"
    return Inspected("model", folder, summary, system)


def _transforms(folder: Path) -> dict[str, Array]:
    return read_speaker_transforms(folder) if (folder / "trans.1").exists() else {}


def _crf(folder: Path, _: Workers) -> Inspected:
    recogniser = read_crf(folder)
    return Inspected("CRF", folder, f"{len(recogniser.phones)} phones, dimension {recogniser.dim}", recogniser)


def _dictionary(folder: Path, _: Workers) -> Inspected:
    dictionary = read_dictionary(folder)
    summary = f"{len(dictionary.pronunciations)} pronunciations"
    if dictionary.sentence_silence:
        summary += ", with silence probabilities"
    return Inspected("dictionary", folder, summary)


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
    found = Inspected(kind, files[0].parent, f"{len(frames)} utterances in {len(files)} archives", archives, frames)
    found.transforms = set(_transforms(found.dir))
    if found.transforms:
        found.summary += f", with {len(found.transforms)} fMLLR transforms"
    return found


def check_ids(found: Inspected, model_dir: Path) -> None:
    """Raise an InputError unless the alignments or lattices have the transition-ids of the model in `model_dir`."""
    transitions = read_transitions(model_dir / FINAL_MODEL)
    for archive in found.content:
        with error_context(archive.path):
            for key, (ids, offsets) in archive.examples.items():
                with error_context(key=key):
                    transitions.check_paths(ids, offsets)
            transitions.check_ids(np.array([max(archive.largest_id, 1)]))


def _alignments(folder: Path, workers: Workers) -> Inspected:
    found = _archives("alignments", _summarise_alignments, alignment_files(folder), workers)
    check_ids(found, AliDir(folder).path)
    # A trained model's directory keeps its last alignments, which need not be of the data that it is given with.
    trained_by_us = maker_of(folder) and dir_type_of(folder) is DirType.MODEL
    if trained_by_us or has_any(folder, _SIGNS_OF_TRAINING):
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
    "data": (SIGNS["a data dir"], inspect_data),
    "dictionary": (SIGNS["a dictionary dir"], _dictionary),
    "lang": (SIGNS["a lang dir"], _lang),
    "graph": (SIGNS["a graph dir"], _graph),
    "model": (SIGNS["a model dir"], _model),
    "alignments": (SIGNS["an alignment dir"], _alignments),
    "CRF": ((CRF,), _crf),
    "rate selectors": ((SELECTORS,), _single_file("rate selectors", read_selectors)),
    "attribute detectors": ((DETECTORS,), _single_file("attribute detectors", read_detectors)),
    "lattices": (SIGNS["a directory of lattices"], _lattices),
}


def _other(folder: Path, _: Workers) -> Inspected:
    if folder.suffix.lower() == ".zip" or (folder / MANIFEST).is_file():
        recognizer = load(folder)
        recognizer.check()
        return Inspected("exported model", folder, f"{len(recognizer.lang.spoken_words)} words")
    if not folder.is_dir():
        raise not_a_directory(folder)
    if results := read_results(folder):
        return Inspected("output", folder, f"of {results.get('stage', 'a stage')}")
    inside = [child for child in directories_inside(folder) if kinds_of(child)]
    if not inside and find_audio(folder):
        corpus = read_source(folder)
        summary = f"{len(corpus.utterances)} utterances with transcripts; import-corpus reads their audio"
        return Inspected("corpus", folder, summary, notes=[f"{line}." for line in left_out_lines(corpus.left_out)])
    remedy = f"Give those inside it, such as {inside[0]}" if inside else "Check the path"
    raise InputError("it is none of data, lang, model, alignments, lattices or graph", remedy, folder)


def inspect(folder: Path, workers: Workers) -> Iterator[Inspected]:
    """One result for each thing that the directory holds. What cannot be read has a fault and no content."""
    inspectors = {kind: inspector for kind, (patterns, inspector) in _INSPECTORS.items() if has_any(folder, patterns)}
    if not inspectors:
        inspectors["unknown"] = _other
    for kind, inspector in inspectors.items():
        try:
            check_finished(folder)
            found = inspector(folder, workers)
        except InputError as error:
            yield Inspected(kind, folder, "cannot be used", faults=[error])
            continue
        try:
            read_results(folder)
        except InputError as error:
            found.notes.append(f"{error} Training does not need it, but score and report do.")
        yield found
