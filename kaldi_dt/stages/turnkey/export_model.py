"""export-model: one folder or zip with all that using a system needs."""

import json
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import kaldi_dt
from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.io.corpora.normalisation import Normalisation
from kaldi_dt.io.dirs.data_dir import required_file
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, copy_files, read_checked_tree
from kaldi_dt.io.dirs.feature_config import read_extractor
from kaldi_dt.io.dirs.feature_record import describe_differences, model_record, write_model_record
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_words
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.scoring_dir import read_best_weights
from kaldi_dt.io.dirs.source import read_source
from kaldi_dt.io.kaldi.streams import PathLike, copy_file, read_bytes
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.models import package
from kaldi_dt.messages import log
from kaldi_dt.recognition.decoding import load_graph
from kaldi_dt.recognizer.front_end import FrontEnd
from kaldi_dt.recognizer.recognizer import Recognizer, load
from kaldi_dt.recognizer.word_errors import word_errors
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.declarations import LANG
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.executors import working_without_dir
from kaldi_dt.stages.framework.options import StageOptions, input_option, option
from kaldi_dt.stages.turnkey.model_card import card_lines, make_card, scored_dirs
from kaldi_dt.system.adaptation_files import Unknown
from kaldi_dt.system.manifest import ModelKind
from kaldi_dt.system.saving import adaptation_files, files_of, save_system
from kaldi_dt.system.system import System, load_system, model_kind

_GIVE_GRAPH = "Give a graph dir, made by mkgraph"
_USUAL_LM_WEIGHT = 12.0  # The inverse of the acoustic scale in Kaldi's decode.sh.
_NEEDED_OF_LANG = ("words.txt", "phones.txt", "topo", "oov.int", "L.fst", "L_disambig.fst", "phones/silence.csl")


@dataclass(frozen=True)
class ExportModelOptions(StageOptions):
    mfcc_config: str = input_option("", "the options that the MFCCs were made with, where exp-dir does not record them")
    fbank_config: str = input_option("", "the same for a system on filterbanks")
    decode_dir: str = input_option(
        "", "scored decode dir whose best weights the model takes; else one in exp-dir with dev in its name"
    )
    lm_weight: float | None = option(
        None, f"weight of the LM; auto is the best of --decode-dir, or {_USUAL_LM_WEIGHT:g}", least=0.01, below=1000
    )
    aligner: str = input_option("", "directory of another GMM on the same features and phones, to align with")
    data: str = input_option("", "the training data dir, for the card; else the one that exp-dir records")
    dev_data: str = input_option(
        "", "recordings with transcripts, on which transcribe's errors are measured for the card"
    )
    dev_graph: str = input_option("", "graph dir to measure with, if the model's own grammar has seen that text")
    normalisation: str = input_option("", "JSON file of the text normalisation; else one that suits the lexicon")

    def without_effect(self) -> dict[str, str]:
        reasons = {"fbank_config": "--mfcc-config is given"} if self.mfcc_config else {}
        return reasons if self.dev_data else reasons | {"dev_graph": "it is for --dev-data"}


@stage(ExportModelOptions, reads={"lang": LANG})
def export_model(
    exp_dir: PathLike, lang: PathLike, graph_dir: PathLike | None = None, out: PathLike | None = None, **options: Any
) -> Results:
    """Make a model for transcribe, force-align and `kaldi_dt.load` from a trained system, which may be Kaldi's.

    The model needs none of the directories that it was made from. An earlier model at `out` is replaced.

    Parameters
    ----------
    exp_dir : path
        Model directory of a GMM, a network or a semi-continuous HMM, such as exp/tri3.
    lang : path
        Lang dir with the words of the graph.
    graph_dir : path, optional
        Graph dir, made by mkgraph. Without one, transcribe needs `--lm` or `--words`.
    out : path
        The folder to make, or a zip if the name ends in `.zip`.

    Returns
    -------
    dict
        `model` is its path, `card` its card, and `lm_weight` and `word_penalty` its weights.
    """
    settings = ExportModelOptions.build(options)
    graph_dir, out = output_last(graph_dir, out)
    source = Path(exp_dir)
    lang_dir = LangDir(lang)
    if model_kind(source) is ModelKind.CRF:
        raise InputError("a CRF recognises phones, not words", "Give the directory of an HMM system", source)
    system = load_system(source)
    if isinstance(system.origin, Unknown):
        log.warning("The model in %s is taken to be unadapted, but %s.", source, system.origin.reason)
    _check_fit(system, lang_dir, graph_dir)
    if settings.dev_data and not (settings.dev_graph or graph_dir):
        raise UsageError("--dev-data needs a graph dir, or --dev-graph.")
    features = _feature_record(system, settings)
    card = make_card(system, lang_dir, features, settings.data)
    card["made_by"] = f"kaldi_dt {kaldi_dt.__version__}"
    normalisation = _normalisation(lang_dir, settings)
    lm_weight, word_penalty = _weights(source, settings)
    aligner = _aligner(system, lang_dir, features, settings)

    with package.new_package(Path(out)) as folder:
        _write_acoustic_dir(folder / package.ACOUSTIC_DIR, system, features)
        if aligner:
            _write_acoustic_dir(folder / package.ALIGNER_DIR, aligner, features)
        _write_lang_dir(folder / package.LANG_DIR, lang_dir)
        if graph_dir:
            (folder / package.GRAPH_DIR).mkdir()
            copy_file(Path(graph_dir, "HCLG.fst"), folder / package.GRAPH_DIR / "HCLG.fst")
        manifest = package.Manifest(normalisation, lm_weight, word_penalty, package.files_in(folder), card)
        package.write_manifest(folder, manifest)
        recognizer = load(folder)
        recognizer.check()  # A model that does not open must not replace one that does.
        if settings.dev_data:
            card["errors"] = {Path(settings.dev_data).resolve().name: _dev_errors(recognizer, system, settings)}
            package.write_manifest(folder, manifest)
        write_lines(folder / package.CARD, card_lines(card))
    for line in card_lines(card):
        log.info("%s", line)
    next_stage = f"transcribe {out} AUDIO..." if graph_dir else f"force-align {out} SOURCE OUT-DIR"
    log.info("export-model: wrote %s. Next: kaldi-dt %s", out, next_stage)
    return {"model": str(out), "card": card, "lm_weight": lm_weight, "word_penalty": word_penalty}


def _dev_errors(recognizer: Recognizer, system: System, settings: ExportModelOptions) -> Results:
    if settings.dev_graph:
        check_same_words(required_file(Path(settings.dev_graph), "words.txt", _GIVE_GRAPH), recognizer.lang.path)
        transcriber = recognizer.transcriber_for(load_graph(Path(settings.dev_graph), system.transitions, system.dir))
    else:
        transcriber = recognizer.transcriber
    utterances = read_source(settings.dev_data).utterances
    with working_without_dir(settings) as workers:
        errors = word_errors(recognizer, transcriber, utterances, partial(workers.map, title="Transcribing dev"))
    return {name: errors.metrics()[name] for name in ("wer", "errors", "words")}


def _check_fit(system: System, lang: LangDir, graph_dir: PathLike | None) -> None:
    for name in _NEEDED_OF_LANG:
        lang.file(name)
    lang.check_model(system.transitions, system.dir)
    read_checked_tree(system.dir, system.transitions)
    if graph_dir:
        load_graph(Path(graph_dir), system.transitions, system.dir)
        check_same_words(required_file(Path(graph_dir), "words.txt", _GIVE_GRAPH), lang.path)


def _aligner(system: System, lang: LangDir, features: FeatureRecord, settings: ExportModelOptions) -> System | None:
    """The system of `--aligner`, if that is another one."""
    if not settings.aligner or system.dir.samefile(settings.aligner):
        return None
    aligner = load_system(Path(settings.aligner))
    _check_fit(aligner, lang, None)
    if phrases := describe_differences([features], model_record(aligner.dir)):
        cause = f"its features are not those of {system.dir}: {'; '.join(phrases)}"
        raise InputError(cause, "Export it as a model of its own", aligner.dir)
    return aligner


def _feature_record(system: System, settings: ExportModelOptions) -> FeatureRecord:
    """The recorded options, or the given ones, which must make features of the model's dimension."""
    record = model_record(system.dir)
    if record and record.steps:
        cause = f"its features come from {record.steps[0].stage}, which a model cannot run on new audio"
        raise InputError(cause, "Export a system that was trained on MFCCs or filterbanks", system.dir)
    config = settings.mfcc_config or settings.fbank_config
    if config:
        extractor = read_extractor("mfcc" if settings.mfcc_config else "fbank", Path(config))
        given = FeatureRecord(extractor.kind, extractor.settings)
        if phrases := describe_differences([given], record):
            log.warning("%s is used, but differs from what %s records: %s.", config, system.dir, "; ".join(phrases))
        record = replace(given, fake_cmvn_dims=record.fake_cmvn_dims if record else None)
    if not record:
        remedy = "Give the file that they were made with, as in --mfcc-config conf/mfcc.conf"
        raise InputError("it does not record the options of its features", remedy, system.dir)
    if record.options.get("vtln_map"):
        log.warning("%s was trained with a VTLN warp for each speaker. New audio gets none.", system.dir)
    with error_context(config or system.dir):
        dim = FrontEnd(record, system.pipeline).dim
        if dim != system.scorer.dim:
            cause = f"these options give features of dimension {dim}, but the model takes {system.scorer.dim}"
            raise InputError(cause, "Give the options that it was trained with. Pitch features are not supported")
    return record


def _normalisation(lang: LangDir, settings: ExportModelOptions) -> Normalisation:
    if not settings.normalisation:
        return Normalisation.for_lexicon(lang.words)
    try:
        with error_context(settings.normalisation):
            return Normalisation.from_json(json.loads(read_bytes(Path(settings.normalisation))))
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        remedy = "Give the file that import-corpus wrote"
        raise InputError(f"it is not a text normalisation ({error})", remedy, settings.normalisation) from error


def _weights(exp_dir: Path, settings: ExportModelOptions) -> tuple[float, float]:
    """The LM weight and the word penalty. They are never taken unasked from what may be a test set."""
    if settings.lm_weight is not None:
        return settings.lm_weight, 0.0
    on_dev = [folder for folder in scored_dirs(exp_dir) if "dev" in folder.name]
    for folder in [Path(settings.decode_dir)] if settings.decode_dir else on_dev:
        if best := read_best_weights(folder):
            log.info("The LM weight is %s and the word penalty %s, the best in %s.", best.lmwt, best.penalty, folder)
            return float(best.lmwt), float(best.penalty)
        if settings.decode_dir:
            raise InputError("it has no best LM weight", "Run score on it first", folder)
    log.info("The LM weight is %g. With a scored dev set, --decode-dir chooses a better one.", _USUAL_LM_WEIGHT)
    return _USUAL_LM_WEIGHT, 0.0


def _write_acoustic_dir(folder: Path, system: System, features: FeatureRecord) -> None:
    folder.mkdir()
    files = files_of(system.dir, "tree", "phones.txt", *FEATURE_FILES)
    save_system(folder, system.model_file, files | adaptation_files(system.adaptation, system.model_file))
    write_model_record(folder, features)


def _write_lang_dir(folder: Path, lang: LangDir) -> None:
    """All of the lang dir but its grammar, so that it also serves mkgraph and Kaldi."""
    (folder / "phones").mkdir(parents=True)
    tables = [f"phones/{path.name}" for path in (lang.path / "phones").iterdir() if path.is_file()]
    copy_files(lang.path, folder, (*_NEEDED_OF_LANG, "oov.txt", *tables))
