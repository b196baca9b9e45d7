"""train-gdt: guided discriminative training of a feature transform, and a model on its features."""

import time
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.transforms import add_deltas, apply_transform, stacking
from kaldi_dt.gdt.focus import focused_mix_up
from kaldi_dt.gdt.guidance import Guidance
from kaldi_dt.gdt.samples import collect_samples
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import alignment_files, read_checked_tree
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.model import read_model
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.guarantee import GUARANTEE
from kaldi_dt.limits import CONTEXT_FRAMES
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option, with_default
from kaldi_dt.stages.framework.run import Run, log, stage_run
from kaldi_dt.stages.framework.utterance_counts import some_of
from kaldi_dt.stages.gdt.filterbank_layout import filterbank_layout
from kaldi_dt.stages.gdt.guarantee import verify_guarantee
from kaldi_dt.stages.gdt.phone_groups import PhoneNames, Wishes, parse_wishes
from kaldi_dt.stages.shared.aligning import AlignedCorpus
from kaldi_dt.stages.shared.context_training import (
    ContextOptions,
    Mllt,
    earlier_transitions,
    model_size,
    start_with_tree,
)
from kaldi_dt.stages.shared.ml_training import MlOptions, run_schedule, write_system
from kaldi_dt.training.ml import mix_up

_MLLT_ITERS = {2, 4, 6, 12}
_SETTLING_ITERS = 3  # However short the schedule, it ends with a few iterations that add no Gaussians.
_REPORT_SECONDS = 10


@dataclass(frozen=True)
class TrainGdtOptions(ContextOptions):
    discriminate: str = option("", "phones or classes to tell from all others, or pairs of them, such as f:v,sh:zh")
    dont_care: str = option("silence", "likewise, pairs that do not matter; `silence` is the lang dir's")
    constrain: str = option("all", "likewise, pairs that are guaranteed; never those of --dont-care")
    phone_classes: str = option("", "file with lines `class phone phone ...`")
    delta: float = option(0.9, "no constrained error may exceed the DCT's divided by this; in (0, 1]")
    error: str = option("bhattacharyya", "a bound, or a smoothed count of errors", choices=("bhattacharyya", "mce"))
    scope: str | None = option(
        None, "features that errors are computed on; auto is all for mce, else cepstra", choices=("cepstra", "all")
    )
    priors: bool = option(True, "weight the discriminatory pairs by how often their phones occur")
    solver: str = option("newton", "of the barrier problems; gd is the paper's", choices=("newton", "gd"))
    num_iters: int | None = option(  # type: ignore[assignment]
        None,
        "most steps of the solver; 0 keeps the DCT; auto is 200, or 60 for mce, and ten times that for gd",
        least=0,
    )
    num_ceps: int = option(12, "outputs of the transform, besides the energy", least=1)
    energy: str = option("auto", "the energy's column in the features", choices=("auto", "first", "last", "none"))
    delta_opts: str = option("", "options of add-deltas, such as --delta-order=1")
    diagonalise: bool | None = option(
        None, "add MLLT, which changes no guarantee; auto is true unless --num-iters is 0"
    )
    focus: float = option(0.15, "share of the other phones' Gaussians that goes to the chosen ones", least=0, below=1)
    num_leaves: int = option(0, "grow a tree with this many pdfs; 0 keeps the alignments' tree", least=0)
    tot_gauss: int = option(0, "Gaussians in the end; 0 is as many as the alignments' model has", least=0)
    ml_iters: int = option(MlOptions.num_iters, "iterations of EM for the model", least=2)
    realign_iters: str = with_default(MlOptions, "realign_iters", "")
    preset: str = option("default", "paper is the method as published", choices=("default", "paper"))

    PRESETS = {"paper": {"solver": "gd", "priors": False, "diagonalise": False, "focus": 0.0}}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.delta <= 1:
            raise UsageError(f"--delta must be above 0 and at most 1, not {self.delta:g}.")
        if self.reach > CONTEXT_FRAMES:
            raise UsageError(f"--delta-opts needs {self.reach} frames on each side, and the limit is {CONTEXT_FRAMES}.")

    @property
    def reach(self) -> int:
        """The frames on each side that the deltas need."""
        return self.pipeline().delta_order * self.pipeline().delta_window

    @property
    def guided(self) -> bool:
        return self.num_iters != 0

    @property
    def most_steps(self) -> int:
        """A step of mce costs far more, and its late steps gain little."""
        usual = (60 if self.error == "mce" else 200) * (10 if self.solver == "gd" else 1)
        return usual if self.num_iters is None else self.num_iters

    def terms(self) -> dict[str, Any]:
        scope = self.scope or ("all" if self.error == "mce" else "cepstra")
        return {"delta": self.delta, "error": self.error, "scope": scope}


@dataclass(frozen=True)
class _Schedule(ContextOptions):
    splice_opts: str = ""


@stage(TrainGdtOptions)
def train_gdt(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Replace the DCT by a transform that tells chosen phones apart better, and harms the others only so much.

    `data` has log filterbanks; `ali` may come from any features with the same frames.
    `exp` is a complete system for filterbank data, with a `guarantee.txt`.
    """
    settings, tables, folder = TrainGdtOptions.build(options), LangDir(lang), Path(ali)
    pipeline = settings.pipeline()
    with stage_run("train-gdt", settings, exp, {"data": data, "lang": lang, "ali": ali}) as run:
        names = PhoneNames(tables, settings.phone_classes)
        wishes = parse_wishes(names, settings.discriminate, settings.dont_care, settings.constrain)
        if settings.guided and not wishes.targets:
            remedy = "Give --discriminate, such as f:v, or --num-iters 0 for the DCT baseline"
            raise InputError("the discriminatory group is empty", remedy)
        old = Model(earlier_transitions(folder, tables), read_model(folder / "final.mdl").gmms)
        sizes = model_size(settings.num_leaves or old.gmms.num_pdfs, settings.tot_gauss or len(old.gmms.weights))
        old_tree = None if settings.num_leaves else read_checked_tree(folder, old.transitions)
        layout = filterbank_layout(DataDir(data), settings.energy, settings.num_ceps, pipeline.delta_order + 1)
        source = FeatureSource(DataDir(data), replace(pipeline, delta_order=0), dim=layout.columns)
        corpus = AlignedCorpus(run, source, tables, settings, (old, folder), sizes[1])

        guidance, seen, notes = _guidance(run, corpus, old, tables, wishes, layout, settings)
        transform, run.results["optimisation"] = run.remember("Transform", partial(_optimise, guidance, settings))
        notes += [_outcome(run.results["optimisation"], settings.delta)] * settings.guided
        matrix, stacked = layout.lift(transform).T, _stacked(pipeline)
        rounded = matrix.astype(np.float32)
        corpus.corpus.rewrite(lambda u: u._replace(feats=apply_transform(stacked(u.feats), rounded)), "Transforming")

        schedule, stack = _schedule(settings), stacking(layout.columns, pipeline.delta_order, pipeline.delta_window)
        tree, start = start_with_tree(corpus, old.transitions, tables, sizes[0], schedule, old_tree)
        diagonalise = settings.guided if settings.diagonalise is None else settings.diagonalise
        mllt = Mllt(corpus, tables, _MLLT_ITERS if diagonalise else set(), int(start.occupancy.sum()), matrix @ stack)
        ids, chosen = start.model.transitions.ids, wishes.chosen_phones(len(names.phones))[tables.phone_set.bases]
        focused = np.isin(np.arange(tree.num_pdfs), ids.pdf[chosen[ids.phone]])
        mix = partial(focused_mix_up, focused, settings.focus) if settings.guided and settings.focus else mix_up
        final = run_schedule(run, corpus, start, schedule, sizes, lambda _: settings.beam, mllt.rotate, mix)

        def verify() -> list[str]:
            (run.dir / GUARANTEE).unlink(missing_ok=True)
            return notes + verify_guarantee(run, guidance, stack, seen, settings.terms())

        num_jobs = len(alignment_files(folder))
        return write_system(run, corpus, final, tree, tables, schedule, num_jobs, mllt.matrix, verify)


def _stacked(pipeline: Pipeline) -> partial[Array]:
    return partial(add_deltas, order=pipeline.delta_order, window=pipeline.delta_window)


def _schedule(settings: TrainGdtOptions) -> _Schedule:
    """As the ML stages take them: `num_iters` counts EM's iterations, and deltas have become splicing."""
    shared = {name: getattr(settings, name) for name in ContextOptions.fields()}
    last_growth = min(settings.max_iter_inc, max(settings.ml_iters - _SETTLING_ITERS, 1))
    shared |= {"num_iters": settings.ml_iters, "max_iter_inc": last_growth}
    return _Schedule(**shared, splice_opts=f"--left-context={settings.reach} --right-context={settings.reach}")


def _guidance(
    run: Run,
    corpus: AlignedCorpus,
    old: Model,
    lang: LangDir,
    wishes: Wishes,
    layout: Layout,
    settings: TrainGdtOptions,
) -> tuple[Guidance, list[str], list[str]]:
    """Also the names of the phones that have frames, and lines for the summary."""
    names = np.array(lang.phone_set.base_names)
    view, bases = _stacked(settings.pipeline()), lang.phone_set.bases
    samples = run.remember("Samples", partial(collect_samples, corpus.corpus, view, old.transitions, bases))
    seen = samples.segment_counts > 0
    wishes.check_targets(seen, "the alignments have no frames of one of its phones")
    if seen.sum() < 2:
        raise InputError("its alignments have one phone", "Give alignments of speech", run.results["inputs"]["ali"])
    cepstra_only = settings.terms()["scope"] == "cepstra"
    guidance = Guidance(samples, wishes.groups.among(seen), layout, settings.error, cepstra_only)
    smoothed, unseen = names[seen][guidance.smoothed].tolist(), names[1:][~seen[1:]].tolist()
    run.results |= {"bands": len(layout.bands), "smoothed_phones": smoothed, "unseen_phones": unseen}
    energy = "the zeroth cepstrum" if layout.energy_column is None else f"column {layout.energy_column + 1}"
    notes = [f"{len(layout.bands)} bands become {layout.num_ceps} cepstra, with {energy} as the energy."]
    if smoothed:
        notes.append(f"The covariances of rare phones were smoothed towards the mean one: {', '.join(smoothed)}.")
    if unseen:
        notes.append(f"Phones without frames are in no pair: {some_of(unseen)}.")
    return guidance, names[seen].tolist(), notes


def _optimise(guidance: Guidance, settings: TrainGdtOptions) -> tuple[Array, Results]:
    """The paper's A, and the solver's metrics."""
    metrics: list[dict[str, float]] = []
    best, lowest, started = None, 1.0, time.monotonic()
    said = started
    steps = partial(guidance.steps, settings.delta, settings.priors, settings.solver, settings.most_steps)
    for number, step in enumerate(steps() if settings.guided else (), 1):
        metrics.append({"objective": step.objective, "beta": step.beta})
        if step.objective < lowest:
            best, lowest = step.x, step.objective
        if time.monotonic() - said > _REPORT_SECONDS:
            log.info("Step %d of the solver: the objective is %.4f of the DCT's.", number, step.objective)
            said = time.monotonic()
    transform = guidance.layout.start() if best is None else guidance.coordinates.like_the_start(best)
    return transform, {"objective": lowest, "seconds": round(time.monotonic() - started, 2), "steps": metrics}


def _outcome(metrics: Results, delta: float) -> str:
    if metrics["objective"] == 1:
        return f"No step within --delta {delta:g} lowered the objective, so the transform is the DCT."
    fell = f"The objective fell to {metrics['objective']:.4f} of the DCT's"
    return f"{fell} by step {len(metrics['steps'])}, in {metrics['seconds']:.1f} s."
