"""train: from recordings with transcripts to a model."""

import importlib.util
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import kaldi_dt
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.significance import mostly_wrong
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType, maker_of
from kaldi_dt.io.dirs.results import Results, read_results, write_results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.encoder_files import identify
from kaldi_dt.io.models.package import open_package
from kaldi_dt.messages import log
from kaldi_dt.stages.data.import_options import CorpusImportOptions
from kaldi_dt.stages.data.source_options import check_output_hides_nothing
from kaldi_dt.stages.framework.declarations import ANY
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.turnkey.steps import ResumableSteps
from kaldi_dt.stages.turnkey.training_chain import TrainedSystem, TrainingChain, scored_dir
from kaldi_dt.stages.turnkey.training_grammars import Grammar
from kaldi_dt.stages.turnkey.training_input import PreparedCorpus, prepare_corpus
from kaldi_dt.trainers.network_support import require_torch

_FAILED_WER = 80.0  # With more errors than this, in %, a model recognises next to nothing.
_FEW_MINUTES = 30
_MANY_UNKNOWN = 0.1


@dataclass(frozen=True)
class TrainOptions(CorpusImportOptions, DataPassOptions):
    dev: str = input_option("", "a further source to choose by; without one, a tenth of the speech is held out")
    encoder: str = option(
        "", "hub name or folder of a pretrained encoder to take features from, such as openai/whisper-base"
    )
    nnet: bool = option(False, "go on to a network, which makes fewer errors and takes longer; it needs PyTorch")


@stage(TrainOptions, reads={"source": ANY}, makes=DirType.MODEL)
def train(source: PathLike, out_dir: PathLike, **options: Any) -> Results:
    """Train a model for transcribe and force-align on recordings with transcripts.

    It trains monophones, triphones, LDA+MLLT, speaker adaptation and P-MCE, with sizes that follow from the amount of
    speech. The model has the system with the fewest errors on dev, and for aligning the one with the best boundaries.
    The same command goes on after a stop, and repeats only the steps whose input has changed.

    Parameters
    ----------
    source : path
        Recordings with transcripts, in any layout that import-corpus reads.
    out_dir : path
        It gets `model`, `report.html`, and Kaldi's directories in `data` and `exp`.

    Returns
    -------
    dict
        `model` is its path. `systems` has each one's errors on dev, `best` and `aligner` name those that were kept,
        and `failed` says whether the errors are so many that something must be wrong, which makes the exit status 1.
        `skipped_utterances` has those that any step could not use.
    """
    settings = TrainOptions.build(options)
    if settings.nnet:
        require_torch()
    if settings.encoder:
        identify(settings.encoder, None)  # A wrong name is told before the long work.
    _check_out_dir(Path(out_dir))
    check_output_hides_nothing("train", Path(source), Path(out_dir))
    with stage_run(settings, out_dir) as run:
        if maker_of(run.dir) != run.stage:  # This marks the directory as ours. An earlier record stays for now.
            write_results(run.dir, run.record(finished=False))
        steps = ResumableSteps(run)
        corpus = prepare_corpus(steps, Path(source), settings.dev, settings, run.dir / "data")
        chain = TrainingChain(steps, corpus.train, corpus.lang, run.dir / "exp")
        errors = _train_systems(run, steps, chain, corpus, settings)
        best = min(reversed(errors), key=lambda system: errors[system]["errors"])
        ml_systems = [system for system in errors if system.dir == system.base and system.lang == corpus.lang]
        sharp_systems = chain.aligning_systems()
        for system in sharp_systems:
            _export(steps, corpus, system, system.lang, None, system.model)
        aligner = _best_aligner(steps, corpus, ml_systems + sharp_systems)

        model = run.dir / "model"
        options = {"aligner": aligner.dir, "errors_of": best.model, **_language(best, corpus, corpus.final_grammar)}
        _export(steps, corpus, best, *chain.graph(best, corpus.final_grammar), model, **options)
        decodes = [scored_dir(system, corpus.test_grammar) for system in errors]
        steps.quietly(kaldi_dt.report, *decodes, aligner.dir / "aligned_dev", run.dir / "report.html")
        wer = errors[best]["wer"]
        run.results |= {"model": str(model), "best": best.name, "aligner": aligner.dir.name}
        run.results["failed"] = wer > _FAILED_WER and mostly_wrong(errors[best]["errors"], errors[best]["words"])
        if wer > _FAILED_WER and not run.results["failed"]:
            log.warning("Dev has only %d words, too few to tell whether recognition works.", errors[best]["words"])
        if run.results["failed"]:
            run.fall_short(
                f"Recognition has failed: {wer:.0f}% of dev's words are wrong. {_likely_cause(chain, corpus)}"
            )
        run.counts.skipped = steps.skipped
        run.counts.used = len({*DataDir(corpus.train).text, *DataDir(corpus.dev).text} - steps.skipped.keys())
        lines = [
            f"The model recognises with {best.name}, at {wer:.2f}% word errors on dev.",
            f"It aligns with {aligner.dir.name}.",
            f"The report is {run.dir / 'report.html'}.",
        ]
        if not settings.nnet and importlib.util.find_spec("torch"):
            lines.append("With --nnet true, the same command goes on to a network.")
        results = run.finish(*lines)
        quoted = shlex.quote(str(model))
        log.info("Next: kaldi-dt transcribe %s AUDIO...", quoted)
        log.info(
            "  or: kaldi-dt force-align %s %s %s", quoted, *map(shlex.quote, map(str, (source, run.dir / "aligned")))
        )
        return results


def _check_out_dir(folder: Path) -> None:
    """The steps write all over `data` and `exp`, so these must not be somebody's own."""
    if folder.is_dir() and maker_of(folder) != "train":
        for name in ("data", "exp", "model", "report.html"):
            if (folder / name).exists():
                raise InputError(f"it has {name} already, which train did not make", "Give a new directory", folder)


def _train_systems(
    run: Run, steps: ResumableSteps, chain: TrainingChain, corpus: PreparedCorpus, settings: TrainOptions
) -> dict[TrainedSystem, Results]:
    """Each system's errors on dev, in the order of training. They are those of `transcribe` with its model."""
    errors = {}

    def measure(system: TrainedSystem) -> None:
        grammar = corpus.test_grammar
        chain.decode(system, grammar, corpus.dev)  # It gives the LM weight.
        options = {"dev_data": corpus.dev, **_language(system, corpus, grammar)}
        _export(steps, corpus, system, *chain.graph(system, grammar), system.model, **options)
        score = errors[system] = open_package(system.model).manifest.card["errors"][corpus.dev.name]
        log.info("  %s: %.2f%% word errors on dev.", system.name, score["wer"])
        run.results.setdefault("systems", {})[system.name] = {name: score[name] for name in ("wer", "errors")}

    for system in chain.ml_systems(settings.encoder, corpus.dev):
        measure(system)
    base = min(reversed(errors), key=lambda system: errors[system]["errors"])
    learnt = chain.with_learnt_pronunciations(base, corpus.imported / "dict")
    measure(learnt)
    base = learnt if errors[learnt]["errors"] < errors[base]["errors"] else base
    measure(chain.discriminative(base, corpus.dev))
    if settings.nnet:
        network = chain.network(base)
        measure(network)
        measure(chain.discriminative(network, corpus.dev))
    return errors


def _best_aligner(steps: ResumableSteps, corpus: PreparedCorpus, systems: list[TrainedSystem]) -> TrainedSystem:
    """Nobody has marked dev's boundaries, so the best are those that leave the least spectral spread within phones."""
    spreads = {}
    for system in systems:
        model, aligned = system.model, system.dir / "aligned_dev"
        steps.stage(kaldi_dt.force_align, model, corpus.dev, aligned, makes="doubts.tsv")
        spreads[system] = read_results(aligned)["spread"]
    return min(spreads, key=spreads.__getitem__)


def _language(system: TrainedSystem, corpus: PreparedCorpus, grammar: Grammar) -> dict[str, Path]:
    """The options of export-model for a whole language model and its weight."""
    return {"lm": grammar.whole, "decode_dir": scored_dir(system, corpus.test_grammar)}


def _export(
    steps: ResumableSteps,
    corpus: PreparedCorpus,
    system: TrainedSystem,
    lang: Path,
    graph: Path | None,
    out: Path,
    **options: Any,
) -> None:
    options["normalisation"] = corpus.imported / "normalisation.json"
    steps.stage(kaldi_dt.export_model, system.dir, lang, graph, out, makes="model.json", **options)
    for earlier in system.dir.glob(f"{system.model.name}.backup.*"):  # These served only to choose by.
        shutil.rmtree(earlier)


def _likely_cause(chain: TrainingChain, corpus: PreparedCorpus) -> str:
    if corpus.unknown_share > _MANY_UNKNOWN:
        return f"{corpus.unknown_share:.0%} of the words are not in the lexicon: add them, or give no --lexicon."
    if 60 * chain.hours < _FEW_MINUTES:
        return (
            f"{60 * chain.hours:.0f} minutes of speech are few, and most of dev's words may be new to the language "
            "model: give more speech, or --lm. The model may still align well: look at some TextGrids."
        )
    return "Check that the transcripts are those of their recordings; force-align lists the doubtful ones."
