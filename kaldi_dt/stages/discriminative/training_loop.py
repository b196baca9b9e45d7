"""The stage around the iteration loop, which every criterion shares: inputs, checkpoints and choice on dev."""

import dataclasses
import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import FEATURE_FILES, alignment_files, copy_files, read_checked_tree, read_pipeline
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.dirs.results import Results, read_results, write_results
from kaldi_dt.io.kaldi.model import read_model, write_model
from kaldi_dt.io.kaldi.streams import PathLike, copy_file
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import Run, input_fingerprint, log, stage_run
from kaldi_dt.stages.shared.training_data import load_corpus
from kaldi_dt.training.criterion import Criterion
from kaldi_dt.training.ebw import Ebw
from kaldi_dt.training.loop import iterate


@dataclasses.dataclass(frozen=True)
class TrainingOptions(DataPassOptions):
    num_iters: int = option(4, "iterations of extended Baum-Welch", least=0)
    acwt: float = option(0.1, "acoustic scale", above=0)
    stage: int = option(0, "start at this iteration, from the STAGE.mdl of an earlier run")
    dev_data: str = option("", "decode this data dir with every model, and make the best one final.mdl")
    dev_graph: str = option("", "graph dir for --dev-data")
    dev_acwt: float | None = option(None, "acoustic scale for --dev-data; auto is --acwt", above=0)
    dev_transform_dir: str = option("", "directory with the fMLLR transforms of --dev-data")
    ignore_words: str = option("", "words that do not count in the errors on --dev-data")
    phone_map: str = option("", "file with lines `phone scored-as`, for the errors on --dev-data")

    def __post_init__(self) -> None:
        if bool(self.dev_data) != bool(self.dev_graph):
            raise UsageError("--dev-data and --dev-graph go together.")


class Inputs:
    """The directories of a training stage, checked against each other."""

    def __init__(self, data: PathLike, lang: PathLike, ali: PathLike, denlats: PathLike | None) -> None:
        self.data, self.lang, self.ali = DataDir(data), LangDir(lang), Path(ali)
        self.denlats = Path(denlats) if denlats else None
        remedy = "Give a directory of alignments, such as exp/tri1_ali"
        self.model = read_model(required_file(self.ali, "final.mdl", remedy))
        self.tree = read_checked_tree(self.ali, self.model.transitions)
        self.lang.check_model(self.model.transitions, self.ali)
        if self.denlats:
            check_same_phones(self.lang.path / "phones.txt", self.denlats)
        self.pipeline, self.adapted = read_pipeline(self.ali), (self.ali / "trans.1").exists()

    @cached_property
    def transcripts(self) -> dict[str, Array]:
        return {key: self.lang.word_ids(words) for key, words in self.data.text.items()}


@dataclasses.dataclass(frozen=True)
class Method:
    criterion: Criterion
    update: Ebw
    needs_transcripts: bool = False


def train(
    stage: str,
    settings: TrainingOptions,
    directories: tuple[PathLike, PathLike, PathLike, PathLike | None],
    exp: PathLike,
    make_method: Callable[[Inputs], Method],
) -> Results:
    """`directories` are data, lang, ali and denlats. `results.json` is the checkpoint: it follows each model."""
    with stage_run(
        stage, settings, exp, dict(zip(("data", "lang", "ali", "denlats"), directories, strict=True))
    ) as run:
        inputs = Inputs(*directories)
        model, method = inputs.model, make_method(inputs)
        dev_error = _dev_error(run, settings, inputs)
        source = FeatureSource(inputs.data, inputs.pipeline, inputs.ali if inputs.adapted else None, model.gmms.dim)
        transcripts = inputs.transcripts if method.needs_transcripts else None
        corpus = load_corpus(run, source, model, inputs.ali, inputs.denlats, transcripts)
        run.results["fingerprint"] = input_fingerprint(run.results, but=("num_iters",))
        first, iterations, dev = _resume_point(run, settings)
        if dev_error and not dev:
            dev.append(dev_error(0, model))
        run.results |= method.criterion.prepare(corpus, model.gmms) | {"iterations": iterations, "dev": dev}
        _start_directory(run, inputs, first)
        if first:
            model = read_model(run.dir / f"{first}.mdl")
        for number in range(first, settings.num_iters):
            gmms, metrics = iterate(model.gmms, method.criterion, method.update, corpus, number)
            model = Model(model.transitions, gmms)
            write_model(run.dir / f"{number + 1}.mdl", model)
            iterations.append({"iteration": number, **metrics})
            write_lines(run.dir / f"objf.{number}.log", [line := _describe(number, metrics)])
            log.info("%s", line)
            if dev_error:
                dev.append(dev_error(number + 1, model))
            write_results(run.dir, run.record(finished=False))
        best = min(dev, key=lambda entry: entry["errors"])["model"] if dev else settings.num_iters
        copy_file(run.dir / f"{best}.mdl", run.dir / "final.mdl")
        run.results["final_iteration"] = best
        return run.finish(f"final.mdl is {best}.mdl" + (", the best on dev." if dev else "."))


def _describe(number: int, metrics: Results) -> str:
    errors = f", {metrics['token_errors']} of {metrics['tokens']} tokens wrong" if "tokens" in metrics else ""
    return f"Iteration {number}: objf was {metrics['objective']:.6f}{errors}"


def _dev_error(run: Run, settings: TrainingOptions, inputs: Inputs) -> Callable[[int, Model], Results] | None:
    if not settings.dev_data:
        return None
    from kaldi_dt.stages.decoding.score import folding_of
    from kaldi_dt.stages.shared.dev_set import DevSet

    if inputs.adapted and not settings.dev_transform_dir:
        raise InputError("the system uses fMLLR", "Give --dev-transform-dir with the dev data's transforms", inputs.ali)
    source = FeatureSource(
        DataDir(settings.dev_data), inputs.pipeline, settings.dev_transform_dir, inputs.model.gmms.dim
    )
    folding = folding_of(settings.ignore_words, settings.phone_map)
    dev = DevSet(
        source,
        Path(settings.dev_graph),
        inputs.model.transitions,
        inputs.ali,
        settings.dev_acwt or settings.acwt,
        folding,
    )

    def measure(number: int, model: Model) -> Results:
        errors = dev.errors(model.gmms, run.workers)
        log.info("%d.mdl on dev: %s", number, errors)
        return {"model": number, **errors.metrics()}

    return measure


def _resume_point(run: Run, settings: TrainingOptions) -> tuple[int, list[Any], list[Any]]:
    """The first iteration to run, and the metrics of those before it."""
    earlier = read_results(run.dir)
    same = earlier.get("fingerprint") == run.results["fingerprint"]
    first = len(earlier["iterations"]) if same and not earlier["finished"] else 0
    if settings.stage > 0:
        first = settings.stage
        if earlier and not same:
            raise InputError(
                "the inputs or options have changed since it was written",
                "Start again without --stage",
                run.dir,
            )
        if settings.dev_data and len(earlier.get("dev", ())) <= min(first, settings.num_iters):
            raise InputError("the earlier models were not measured on dev", "Start again without --stage", run.dir)
    if first := min(first, settings.num_iters):
        required_file(run.dir, f"{first}.mdl", "Give a lower --stage, or start again in an empty directory")
        log.info("Going on from %d.mdl.", first)
    done = [entry for entry in earlier.get("iterations", []) if entry["iteration"] < first] if first else []
    return first, done, earlier.get("dev", [])[: first + 1] if first else []


def _start_directory(run: Run, inputs: Inputs, first: int) -> None:
    """Called only once all input is known to be good, so a mistake never costs an earlier model."""
    write_results(run.dir, run.record(finished=False))
    for path in run.dir.iterdir():
        numbered = re.fullmatch(r"([0-9]+)\.mdl|objf\.([0-9]+)\.log", path.name)
        if path.name == "final.mdl" or (numbered and int(numbered[1] or int(numbered[2]) + 1) > first):
            path.unlink()
    copy_files(inputs.ali, run.dir, ("tree", *FEATURE_FILES))
    copy_files(inputs.lang.path, run.dir, ("phones.txt",))
    copy_file(inputs.ali / "final.mdl", run.dir / "0.mdl")
    write_lines(run.dir / "num_jobs", [len(alignment_files(inputs.ali))])
