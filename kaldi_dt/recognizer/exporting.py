"""Checking a system, and writing its parts into an exported model."""

import filecmp
from dataclasses import replace
from pathlib import Path

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.io.corpora.lm_sources import WordStream, model_of, read_lm_source
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.dir_types import results_if_ours
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files, read_checked_tree
from kaldi_dt.io.dirs.feature_config import PitchConfigs, read_extractor
from kaldi_dt.io.dirs.feature_record import describe_differences, model_record, refuse_differences, write_model_record
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_words
from kaldi_dt.io.dirs.lang_writer import write_grown_tables
from kaldi_dt.io.kaldi.fst import write_fst
from kaldi_dt.io.kaldi.streams import PathLike, copy_file
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.models.encoder_files import TRANSFORM, step_options
from kaldi_dt.io.models.language_model import write_language_model
from kaldi_dt.io.models.package import (
    CARD,
    GRAMMAR,
    GRAPH,
    GRAPH_DIR,
    LANG_DIR,
    LANGUAGE_MODEL,
    MANIFEST,
    Manifest,
    ModelPackage,
    copy_parts,
    files_in,
    write_manifest,
)
from kaldi_dt.language.model import NgramModel
from kaldi_dt.recognition.decoding import load_graph
from kaldi_dt.recognizer.encoder_front_end import EncoderFrontEnd
from kaldi_dt.recognizer.front_end import FrontEnd
from kaldi_dt.recognizer.grammars import Language
from kaldi_dt.recognizer.model_card import card_lines
from kaldi_dt.recognizer.recognizer import load
from kaldi_dt.system.likelihood_scale import record_scale
from kaldi_dt.system.saving import adaptation_files, files_of, save_system
from kaldi_dt.system.system import System, load_system

GIVE_GRAPH = "Give a graph dir, made by mkgraph"
_NEEDED_OF_LANG = ("words.txt", "phones.txt", "topo", "oov.int", "L.fst", "L_disambig.fst", "phones/silence.csl")


def check_fit(system: System, lang: LangDir, graph_dir: PathLike | None) -> None:
    """Refuse a lang dir or a graph that is not the system's."""
    for name in _NEEDED_OF_LANG:
        lang.file(name)
    lang.check_model(system.transitions, system.dir)
    read_checked_tree(system.dir, system.transitions)
    if graph_dir:
        load_graph(Path(graph_dir), system.transitions, system.dir)
        check_same_words(required_file(Path(graph_dir), "words.txt", GIVE_GRAPH), lang.path)


def aligner_for(system: System, lang: LangDir, folder: str) -> System | None:
    """The system in `folder`, if that is another one."""
    if not folder or system.dir.samefile(folder):
        return None
    aligner = load_system(Path(folder))
    check_fit(aligner, lang, None)
    return aligner


def feature_record(system: System, mfcc_config: str, fbank_config: str, pitch: PitchConfigs | None) -> FeatureRecord:
    """The recorded options, or the given ones, which must make features of the model's dimension."""
    record = model_record(system.dir)
    if record and not record.is_exportable:
        cause = f"its features come from {record.steps[0].stage}, which a model cannot run on new audio"
        raise InputError(
            cause, "Export a system that was trained on MFCCs, filterbanks or an encoder's features", system.dir
        )
    config = mfcc_config or fbank_config
    if config:
        extractor = read_extractor("mfcc" if mfcc_config else "fbank", Path(config), pitch)
        given = FeatureRecord(extractor.kind, extractor.settings, record.steps if record else ())
        refuse_differences(config, system.dir, describe_differences([given], record))
        record = replace(record, kind=given.kind, options=given.options) if record else given
    if not record:
        remedy = "Give the file that they were made with, as in --mfcc-config conf/mfcc.conf"
        raise InputError("it does not record the options of its features", remedy, system.dir)
    if record.options.get("vtln_map"):
        cause = "it was trained with a VTLN warp for each speaker, which new audio cannot get"
        raise InputError(cause, "Export a system that was trained without them", system.dir)
    with error_context(config or system.dir):
        dim = FrontEnd(record, system.pipeline, _encoder_of(record)).dim
        if dim != system.scorer.dim:
            cause = f"these options give features of dimension {dim}, but the model takes {system.scorer.dim}"
            raise InputError(cause, "Give the options that it was trained with, and for pitch features --pitch-config")
    return record


def _encoder_of(record: FeatureRecord) -> EncoderFrontEnd | None:
    """That in the data dir which the features were made for."""
    if not record.has_encoder:
        return None
    (step,) = record.steps
    remedy = "Put the data dir that the system was trained on back there"
    encoder = EncoderFrontEnd(required_file(Path(step.dir), TRANSFORM, remedy), "")
    if step_options(encoder.transform) != step.options:
        raise InputError("it has been made again since the system was trained", remedy, Path(step.dir, TRANSFORM))
    return encoder


def whole_model(path: Path, lang: LangDir, graph_dir: Path) -> NgramModel:
    """The n-grams of an ARPA file that have only the words of `lang`, whose grammar must be that of the graph."""
    grammar = required_file(lang.path, "G.fst", "With --lm, give the lang dir that the graph was made of")
    inputs = results_if_ours(graph_dir).get("inputs", {})
    recorded = Path(inputs.get("lang", lang.path), "G.fst")
    if recorded.is_file() and not filecmp.cmp(recorded, grammar, shallow=False):
        raise InputError(f"the graph was made of another grammar, {recorded}", "Give that lang dir", grammar)
    arpa = read_lm_source(path)
    if isinstance(arpa, WordStream):
        raise InputError("it is not an ARPA file", "Make one of it with train-lm", path)
    return model_of(arpa).restricted({*lang.words, "<unk>", "<UNK>"})


def write_extended(folder: Path, old: ModelPackage, language: Language, system: System) -> None:
    """The files of a model, with another lexicon, language model and graph."""
    copy_parts(old, folder, but=(GRAPH, GRAMMAR, LANGUAGE_MODEL))
    write_grown_tables(folder / LANG_DIR, language.lang)
    (folder / GRAPH_DIR).mkdir(exist_ok=True)
    assert language.whole
    write_language_model(folder / LANGUAGE_MODEL, language.whole)
    write_fst(folder / GRAMMAR, language.grammar)
    write_fst(folder / GRAPH, language.graph(system))


def write_acoustic_dir(folder: Path, system: System, features: FeatureRecord) -> None:
    """Save a system with the record of its features."""
    folder.mkdir()
    files = files_of(system.dir, "tree", "phones.txt", *FEATURE_FILES)
    save_system(folder, system.model_file, files | adaptation_files(system.adaptation, system.model_file))
    if features.has_encoder:
        copy_file(Path(features.steps[0].dir, TRANSFORM), folder / TRANSFORM)
        features = replace(features, steps=(features.steps[0]._replace(dir=""),))  # A model is handed on.
    write_model_record(folder, features)
    record_scale(folder, features)


def write_lang_dir(folder: Path, lang: LangDir) -> None:
    """All of the lang dir but its grammar, so that it also serves mkgraph and Kaldi."""
    (folder / "phones").mkdir(parents=True)
    tables = [f"phones/{path.name}" for path in (lang.path / "phones").iterdir() if path.is_file()]
    copy_files(lang.path, folder, (*_NEEDED_OF_LANG, "oov.txt", *tables))


def finish_model(folder: Path, manifest: Manifest) -> None:
    """Write its manifest and card, and open it: a model that does not must not replace one that does."""
    write_manifest(
        folder, replace(manifest, files=tuple(name for name in files_in(folder) if name not in (MANIFEST, CARD)))
    )
    load(folder).check()
    write_lines(folder / CARD, card_lines(manifest.card))
