"""train: from recordings with transcripts to a model."""

import importlib.util
import shlex
import shutil
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import kaldi_dt
from kaldi_dt.corpus.data_split import FEWEST_TO_SPLIT, dev_keys, write_subset, write_union
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.significance import mostly_wrong
from kaldi_dt.io.corpora.marks import read_marks
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType, maker_of
from kaldi_dt.io.dirs.results import Results, read_results, write_results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.encoder_files import identify
from kaldi_dt.io.models.package import copy_parts, new_package, open_package
from kaldi_dt.messages import log
from kaldi_dt.recognizer.exporting import finish_model
from kaldi_dt.recognizer.model_adaptation import with_learnt_offsets
from kaldi_dt.stages.data.import_options import CorpusImportOptions
from kaldi_dt.stages.data.source_options import check_output_hides_nothing
from kaldi_dt.stages.framework.declarations import ANY
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.turnkey.aligning import AligningOptions, MarksOption, SourceAlignment
from kaldi_dt.stages.turnkey.steps import ResumableSteps
from kaldi_dt.stages.turnkey.training_chain import TrainedSystem, TrainingChain, scored_dir
from kaldi_dt.stages.turnkey.training_grammars import Grammar
from kaldi_dt.stages.turnkey.training_input import ImportedCorpus, SplitCorpus, import_source, split, with_features
from kaldi_dt.trainers.network_support import require_torch

_FAILED_WER = 80.0  # With more errors than this, in %, a model recognises next to nothing.
_FEW_MINUTES = 30
_MANY_UNKNOWN = 0.1


@dataclass(frozen=True)
class TrainOptions(MarksOption, CorpusImportOptions, DataPassOptions):
    dev: str = input_option("", "a further source to choose by; without one, a tenth of the speech is held out")
    encoder: str = option(
        "", "hub name or folder of a pretrained encoder to take features from, such as openai/whisper-base"
    )
    nnet: bool = option(False, "go on to a network, which makes fewer errors and takes longer; it needs PyTorch")
    only_aligner: bool = option(False, "train only what force-align needs, which is quicker and needs no dev set")

    def without_effect(self) -> dict[str, str]:
        return dict.fromkeys(("dev", "encoder", "nnet", "lm"), "--only-aligner is true") if self.only_aligner else {}


@stage(TrainOptions, reads={"source": ANY}, makes=DirType.MODEL)
def train(source: PathLike, out_dir: PathLike, **options: Any) -> Results:
    """Train a model for transcribe and force-align on recordings with transcripts.

    It trains monophones, triphones, LDA+MLLT, speaker adaptation and P-MCE, with sizes that follow from the amount of
    speech. The model has the system with the fewest errors on dev, and for aligning the one with the best boundaries.
    Both learn from all the speech in the end. Long recordings are cut, by a first model that is trained on them.
    With `--marks`, the aligner learns where a person puts each kind of boundary.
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

    Notes
    -----
    - `exp` has `mono`, `tri1`, `tri2` and `tri3`, and their names with `_encoder`, `_prons`, `_pmce` and `_nnet`.
      `exp/whole` has the chosen system on all the speech, and the aligners `mono_sharp` and `tri1_sharp`, whose short
      deltas blur a boundary less.
    - The aligner is the system whose boundaries leave the least spectral spread within the phones, which needs no
      marks.
    - Recordings over 30 s are cut into pieces of up to 8 s. Without enough short utterances, the first model starts
      from 90 s of up to four recordings, which must agree with their text at the start or at the end.
    - A text in `--lm` is mixed in with the weight that is best on dev, but at least a half. An ARPA file is used as it
      is. The graph gets 200,000 n-grams, and the whole model rescores the lattices.
    - The errors on dev are a little low, since dev also chose the system and its weights. Above 80% the stage names the
      likely cause and ends with status 1, but writes the model.
    """
    settings = TrainOptions.build(options)
    if settings.nnet and not settings.only_aligner:
        require_torch()
    if settings.encoder and not settings.only_aligner:
        identify(settings.encoder, None)  # A wrong name is told before the long work.
    if settings.marks:
        read_marks(Path(settings.marks), settings.encoding, only_edited=True)
    _check_out_dir(Path(out_dir))
    check_output_hides_nothing("train", Path(source), Path(out_dir))
    with stage_run(settings, out_dir) as run:
        if maker_of(run.dir) != run.stage:  # This marks the directory as ours. An earlier record stays for now.
            write_results(run.dir, run.record(finished=False))
        steps = ResumableSteps(run)
        corpus = import_source(steps, Path(source), settings, run.dir / "data")
        training = _Training(run, steps, corpus, Path(source), settings)
        lines = training.aligner_alone() if settings.only_aligner else training.recogniser_and_aligner()
        run.counts.skipped = steps.skipped
        run.counts.used = len(training.keys - steps.skipped.keys())
        results = run.finish(*lines, f"The report is {run.dir / 'report.html'}.")
        model, *paths = (shlex.quote(str(path)) for path in (run.dir / "model", source, run.dir / "aligned"))
        log.info("Next: kaldi-dt force-align %s %s %s", model, *paths)
        if not settings.only_aligner:
            log.info("  or: kaldi-dt transcribe %s AUDIO...", model)
        return results


def _check_out_dir(folder: Path) -> None:
    """The steps write all over `data` and `exp`, so these must not be somebody's own."""
    if folder.is_dir() and maker_of(folder) != "train":
        for name in ("data", "exp", "model", "report.html"):
            if (folder / name).exists():
                raise InputError(f"it has {name} already, which train did not make", "Give a new directory", folder)


class _Training:
    """The steps of one run. `keys` are the utterances that it has been given."""

    def __init__(
        self, run: Run, steps: ResumableSteps, corpus: ImportedCorpus, source: Path, settings: TrainOptions
    ) -> None:
        self._run, self._steps, self._corpus, self._source, self._settings = run, steps, corpus, source, settings
        self._model = run.dir / "model"
        self.keys = set(DataDir(corpus.dir).text)

    def aligner_alone(self) -> list[str]:
        corpus = self._corpus
        data = with_features(self._steps, corpus.dir, self.keys, corpus.dir.with_name("train"), corpus.config)
        sample = corpus.dir.with_name("sample")
        keys = dev_keys(DataDir(data)) if len(self.keys) >= FEWEST_TO_SPLIT else self.keys
        self._steps.step(sample / "text", lambda: write_subset(DataDir(data), keys, sample), [data])
        aligner = self._best_aligner(self._aligning_systems(self._chain(data, "exp")), sample)
        self._ship(aligner, aligner.lang, None, aligner)
        self._steps.quietly(kaldi_dt.report, aligner.dir / "aligned_dev", self._run.dir / "report.html")
        self._run.results |= {"systems": {}, "best": None, "failed": False}
        return [f"The model aligns with {aligner.dir.name}."]

    def recogniser_and_aligner(self) -> list[str]:
        run, steps, settings = self._run, self._steps, self._settings
        parts = split(steps, self._corpus, settings.dev, settings)
        self.keys |= DataDir(parts.dev).text.keys()
        chain = self._chain(parts.train, "exp")
        errors = self._measured_systems(chain, parts)
        best = min(reversed(errors), key=lambda system: errors[system]["errors"])
        ml_systems = [system for system in errors if system.dir == system.base and system.lang == self._corpus.lang]
        whole = chain if settings.dev else self._chain(self._with_dev(parts, *ml_systems), "exp/whole")
        aligner = self._best_aligner(ml_systems + self._aligning_systems(whole), parts.dev)
        final, final_aligner = best, aligner
        if whole is not chain:
            log.info("Training %s again, with the speech that was held out.", best.dir.name)
            final = whole.retrained(best)
            final_aligner = whole.retrained(aligner) if aligner in ml_systems else aligner
        options = {"errors_of": best.model, **_language(best, parts, parts.final_grammar)}
        self._ship(final, *whole.graph(final, parts.final_grammar), final_aligner, **options)
        decodes = [scored_dir(system, parts.test_grammar) for system in errors]
        steps.quietly(kaldi_dt.report, *decodes, aligner.dir / "aligned_dev", run.dir / "report.html")

        wer = errors[best]["wer"]
        run.results["best"] = best.name
        run.results["failed"] = wer > _FAILED_WER and mostly_wrong(errors[best]["errors"], errors[best]["words"])
        if wer > _FAILED_WER and not run.results["failed"]:
            log.warning("Dev has only %d words, too few to tell whether recognition works.", errors[best]["words"])
        if run.results["failed"]:
            cause = _likely_cause(chain, self._corpus)
            run.fall_short(f"Recognition has failed: {wer:.0f}% of dev's words are wrong. {cause}")
        lines = [
            f"The model recognises with {best.name}, at {wer:.2f}% word errors on dev.",
            f"It aligns with {aligner.dir.name}.",
        ]
        if not settings.nnet and importlib.util.find_spec("torch"):
            lines.append("With --nnet true, the same command goes on to a network.")
        return lines

    def _chain(self, data: Path, exp: str) -> TrainingChain:
        return TrainingChain(self._steps, data, self._corpus.lang, self._run.dir / exp)

    def _with_dev(self, parts: SplitCorpus, *systems: TrainedSystem) -> Path:
        """A data dir of both parts, and one for each other kind of features that the systems have."""
        whole = parts.train.with_name("whole")
        for system in {system.features: system for system in systems}.values():
            sources, folder = [system.data(parts.train), system.data(parts.dev)], system.data(whole)
            self._steps.step(folder / "cmvn.scp", partial(self._join, sources, folder), sources)
        return whole

    def _join(self, sources: list[Path], folder: Path) -> None:
        write_union(sources, folder)
        self._steps.quietly(kaldi_dt.compute_cmvn_stats, folder)

    def _measured_systems(self, chain: TrainingChain, parts: SplitCorpus) -> dict[TrainedSystem, Results]:
        """Each system's errors on dev, in the order of training. They are those of `transcribe` with its model."""
        errors = {}

        def measure(system: TrainedSystem) -> None:
            grammar = parts.test_grammar
            chain.decode(system, grammar, parts.dev)  # It gives the LM weight.
            options = {"dev_data": parts.dev, **_language(system, parts, grammar)}
            self._export(system, *chain.graph(system, grammar), system.model, **options)
            score = errors[system] = open_package(system.model).manifest.card["errors"][parts.dev.name]
            log.info("  %s: %.2f%% word errors on dev.", system.name, score["wer"])
            self._run.results.setdefault("systems", {})[system.name] = {name: score[name] for name in ("wer", "errors")}

        for system in chain.ml_systems(self._settings.encoder, parts.dev):
            measure(system)
        base = min(reversed(errors), key=lambda system: errors[system]["errors"])
        learnt = chain.with_learnt_pronunciations(base, self._corpus.dir / "dict")
        measure(learnt)
        base = learnt if errors[learnt]["errors"] < errors[base]["errors"] else base
        measure(chain.discriminative(base, parts.dev))
        if self._settings.nnet:
            network = chain.network(base)
            measure(network)
            measure(chain.discriminative(network, parts.dev))
        return errors

    def _aligning_systems(self, chain: TrainingChain) -> list[TrainedSystem]:
        systems = chain.aligning_systems()
        for system in systems:
            self._export(system, system.lang, None, system.model)
        return systems

    def _best_aligner(self, systems: list[TrainedSystem], data: Path) -> TrainedSystem:
        """The best boundaries leave the least spectral spread within phones. That can be told without marks."""
        spreads = {}
        for system in systems:
            aligned = system.dir / "aligned_dev"
            self._steps.stage(kaldi_dt.force_align, system.model, data, aligned, makes="doubts.tsv")
            spreads[system] = read_results(aligned)["spread"]
        return min(spreads, key=spreads.__getitem__)

    def _export(self, system: TrainedSystem, lang: Path, graph: Path | None, out: Path, **options: Any) -> None:
        options["normalisation"] = self._corpus.dir / "normalisation.json"
        self._steps.stage(kaldi_dt.export_model, system.dir, lang, graph, out, makes="model.json", **options)
        for earlier in system.dir.glob(f"{system.model.name}.backup.*"):  # These served only to choose by.
            shutil.rmtree(earlier)

    def _ship(
        self, system: TrainedSystem, lang: Path, graph: Path | None, aligner: TrainedSystem, /, **options: Any
    ) -> None:
        """Make the model. With marks, it is made of one that has not learnt from those."""
        self._run.results |= {"model": str(self._model), "aligner": aligner.dir.name}
        options["aligner"] = aligner.dir
        if not self._settings.marks:
            self._export(system, lang, graph, self._model, **options)
            return
        self._steps.forget(self._model / "model.json")
        unmarked = self._run.dir / "exp" / "unmarked_model"
        self._export(system, lang, graph, unmarked, **options)
        names = AligningOptions.fields().keys() & TrainOptions.fields().keys() - {"lexicon"}
        settings = AligningOptions(**{name: getattr(self._settings, name) for name in names})
        recognizer = settings.load(unmarked)
        with new_package(self._model) as folder:
            copy_parts(recognizer.package, folder)
            alignment = SourceAlignment(recognizer, self._source, settings, None, self._run.workers)
            finish_model(folder, with_learnt_offsets(recognizer, alignment.aligner, alignment.said))


def _language(system: TrainedSystem, parts: SplitCorpus, grammar: Grammar) -> dict[str, Path]:
    """The options of export-model for a whole language model and its weight."""
    return {"lm": grammar.whole, "decode_dir": scored_dir(system, parts.test_grammar)}


def _likely_cause(chain: TrainingChain, corpus: ImportedCorpus) -> str:
    if corpus.unknown_share > _MANY_UNKNOWN:
        return f"{corpus.unknown_share:.0%} of the words are not in the lexicon: add them, or give no --lexicon."
    if 60 * chain.hours < _FEW_MINUTES:
        return (
            f"{60 * chain.hours:.0f} minutes of speech are few, and most of dev's words may be new to the language "
            "model: give more speech, or --lm. The model may still align well: look at some TextGrids."
        )
    return "Check that the transcripts are those of their recordings; force-align lists the doubtful ones."
