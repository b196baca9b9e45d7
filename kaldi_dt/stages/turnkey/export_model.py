"""export-model: one folder or zip with all that using a system needs."""

import shlex
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import kaldi_dt
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.corpora.normalisation_file import read_normalisation
from kaldi_dt.io.dirs.exp_dir import ALIGNMENT_MODEL
from kaldi_dt.io.dirs.feature_config import PitchConfigs
from kaldi_dt.io.dirs.feature_record import model_record
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.scoring_dir import read_best_weights
from kaldi_dt.io.dirs.source import read_source
from kaldi_dt.io.kaldi.streams import PathLike, copy_file
from kaldi_dt.io.models import package
from kaldi_dt.io.models.language_model import write_language_model
from kaldi_dt.io.models.weight_tree import SOURCE_DIR
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.messages import log
from kaldi_dt.recognizer.calibration import fitted_weights
from kaldi_dt.recognizer.exporting import (
    aligner_for,
    check_fit,
    feature_record,
    finish_model,
    whole_model,
    write_acoustic_dir,
    write_lang_dir,
)
from kaldi_dt.recognizer.model_card import card_lines, make_card, scored_dirs
from kaldi_dt.recognizer.recognizer import Recognizer, load
from kaldi_dt.recognizer.word_errors import Measured, word_errors
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.declarations import LANG
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.executors import working_without_dir
from kaldi_dt.stages.framework.options import WaryOptions, input_option, option
from kaldi_dt.system.adaptation_files import Unknown
from kaldi_dt.system.manifest import ModelKind
from kaldi_dt.system.system import System, load_system, model_kind

_USUAL_LM_WEIGHT = 12.0  # The inverse of the acoustic scale in Kaldi's decode.sh.


@dataclass(frozen=True)
class ExportModelOptions(WaryOptions):
    mfcc_config: str = input_option("", "the options that the MFCCs were made with, where exp-dir does not record them")
    fbank_config: str = input_option("", "the same for a system on filterbanks")
    pitch_config: str = input_option("", "with --mfcc-config, the options of its pitch features if it has those")
    pitch_postprocess_config: str = input_option("", "the options with which the pitch was processed, if any")
    decode_dir: str = input_option(
        "", "scored decode dir whose best weights the model takes; else one in exp-dir with dev in its name"
    )
    lm_weight: float | None = option(
        None, f"weight of the LM; auto is the best of --decode-dir, or {_USUAL_LM_WEIGHT:g}", least=0.01, below=1000
    )
    aligner: str = input_option("", "directory of another GMM with the same phones, to align with")
    data: str = input_option("", "the training data dir, for the card; else the one that exp-dir records")
    dev_data: str = input_option(
        "", "recordings with transcripts, on which transcribe's errors are measured and its confidences calibrated"
    )
    errors_of: str = input_option("", "in place of --dev-data, if the LM has seen that: a model to take both from")
    lm: str = input_option("", "ARPA file of the whole LM, which rescores lattices; lang must have the graph's G.fst")
    normalisation: str = input_option("", "JSON file of the text normalisation; else one that suits the lexicon")

    def __post_init__(self) -> None:
        if (self.pitch_config and not self.mfcc_config) or (self.pitch_postprocess_config and not self.pitch_config):
            raise UsageError("--pitch-config needs --mfcc-config, and --pitch-postprocess-config needs both.")

    def without_effect(self) -> dict[str, str]:
        reasons = {"fbank_config": "--mfcc-config is given"} if self.mfcc_config else {}
        return reasons | {"errors_of": "--dev-data is given"} if self.dev_data else reasons


@stage(ExportModelOptions, reads={"lang": LANG})
def export_model(
    exp_dir: PathLike, lang: PathLike, graph_dir: PathLike | None = None, out: PathLike | None = None, **options: Any
) -> Results:
    """Make a model for transcribe, force-align and `kaldi_dt.load` from a trained system, which may be Kaldi's.

    The model needs none of the directories that it was made from. An earlier model at `out` is replaced; one that
    was trained on other data moves to `out.backup.N`.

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
    if model_kind(source) is ModelKind.WEIGHTING_TREE:
        cause = "a model cannot hold a weighting tree, which needs rescore-lattices"
        raise InputError(cause, f"Export the system under it, {source / SOURCE_DIR}", source)
    system = load_system(source)
    if isinstance(system.origin, Unknown):
        remedy = (
            f"If it is, copy in the {ALIGNMENT_MODEL} of the system that it started from. If not, remove objf.0.log"
        )
        raise InputError(f"it is not known whether it is speaker-adapted: {system.origin.reason}", remedy, source)
    check_fit(system, lang_dir, graph_dir)
    if not graph_dir and (settings.dev_data or settings.lm):
        raise UsageError("--dev-data and --lm need a graph dir.")
    whole = whole_model(Path(settings.lm), lang_dir, Path(graph_dir)) if settings.lm and graph_dir else None
    pitch = PitchConfigs(settings.pitch_config, settings.pitch_postprocess_config) if settings.pitch_config else None
    features = feature_record(system, settings.mfcc_config, settings.fbank_config, pitch)
    card = make_card(system, lang_dir, features, settings.data)
    card["made_by"] = f"kaldi_dt {kaldi_dt.__version__}"
    measured = package.open_package(settings.errors_of).manifest if settings.errors_of else None
    card["errors"] = measured.card.get("errors", {}) if measured else {}
    given = settings.normalisation
    normalisation = read_normalisation(given) if given else Normalisation.for_lexicon(lang_dir.words)
    lm_weight, word_penalty = _weights(system, settings)
    aligner = aligner_for(system, lang_dir, settings.aligner)
    if aligner:  # Kaldi's directories have no record.
        of_aligner = feature_record(aligner, "", "", None) if model_record(aligner.dir) else replace(features, steps=())

    with package.new_package(Path(out)) as folder:
        write_acoustic_dir(folder / package.ACOUSTIC_DIR, system, features)
        if aligner:
            write_acoustic_dir(folder / package.ALIGNER_DIR, aligner, of_aligner)
        write_lang_dir(folder / package.LANG_DIR, lang_dir)
        if graph_dir:
            (folder / package.GRAPH_DIR).mkdir()
            copy_file(Path(graph_dir, "HCLG.fst"), folder / package.GRAPH)
        if whole:
            copy_file(lang_dir.path / "G.fst", folder / package.GRAMMAR)
            write_language_model(folder / package.LANGUAGE_MODEL, whole)
        manifest = package.Manifest(normalisation, lm_weight, word_penalty, package.files_in(folder), card)
        finish_model(folder, replace(manifest, calibration=measured.calibration) if measured else manifest)
        if settings.dev_data:
            errors, evidence, is_right = _on_dev(load(folder), settings)
            figures = {name: errors.metrics()[name] for name in ("wer", "errors", "words")}
            card["errors"] = {Path(settings.dev_data).resolve().name: figures}
            finish_model(folder, replace(manifest, calibration=fitted_weights(evidence, is_right)))
    for line in card_lines(card):
        log.info("%s", line)
    quoted = shlex.quote(str(out))
    next_stage = f"transcribe {quoted} AUDIO..." if graph_dir else f"force-align {quoted} SOURCE OUT-DIR"
    log.info("export-model: wrote %s. Next: kaldi-dt %s", out, next_stage)
    return {"model": str(out), "card": card, "lm_weight": lm_weight, "word_penalty": word_penalty}


def _on_dev(recognizer: Recognizer, settings: ExportModelOptions) -> Measured:
    utterances = read_source(settings.dev_data).utterances
    with working_without_dir(settings) as workers:
        return word_errors(recognizer, utterances, partial(workers.map, title="Transcribing dev"))


def _weights(system: System, settings: ExportModelOptions) -> tuple[float, float]:
    """The LM weight and the word penalty. They are never taken unasked from what may be a test set."""
    if settings.lm_weight is not None:
        return settings.lm_weight, 0.0
    on_dev = [folder for folder in scored_dirs(system.dir) if "dev" in folder.name]
    for folder in [Path(settings.decode_dir)] if settings.decode_dir else on_dev:
        if best := read_best_weights(folder):
            log.info("The LM weight is %s and the word penalty %s, the best in %s.", best.lmwt, best.penalty, folder)
            return float(best.lmwt), float(best.penalty)
        if settings.decode_dir:
            raise InputError("it has no best LM weight", "Run score on it first", folder)
    usual = float(round(_USUAL_LM_WEIGHT / system.likelihood_scale))
    log.info("The LM weight is %g. With a scored dev set, --decode-dir chooses a better one.", usual)
    return usual, 0.0
