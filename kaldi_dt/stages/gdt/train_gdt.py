"""train-gdt: guided discriminative training of a feature transform, and a model on its features."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.transforms import add_deltas, apply_transform, stacking
from kaldi_dt.gdt.focus import focused_mix_up, pdfs_of_phones
from kaldi_dt.gdt.guidance import Guidance
from kaldi_dt.gdt.samples import collect_statistics
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.guarantee import GUARANTEE
from kaldi_dt.limits import CONTEXT_FRAMES
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option, with_default
from kaldi_dt.stages.framework.run import Run, log, stage_run
from kaldi_dt.stages.framework.utterance_counts import some_of
from kaldi_dt.stages.gdt.filterbank_layout import filterbank_layout
from kaldi_dt.stages.gdt.guarantee import verify_guarantee
from kaldi_dt.stages.gdt.phone_groups import GroupSpec, PhoneNames, parse_groups
from kaldi_dt.stages.shared.aligning import AlignedCorpus
from kaldi_dt.stages.shared.context_training import (
    ContextOptions,
    Mllt,
    earlier_alignments,
    model_size,
    start_with_tree,
)
from kaldi_dt.stages.shared.ml_training import MlOptions, run_schedule, write_system
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.ml import mix_up

_MLLT_ITERS = {2, 4, 6, 12}
_SETTLING_ITERS = 3  # However short the schedule, it ends with a few iterations that add no Gaussians.
_REPORT_SECONDS = 10
_DEFAULT_STEPS = {"bhattacharyya": 200, "mce": 60}  # A step of mce costs far more, and its late steps gain little.
_DESCENT_STEPS_FACTOR = 10  # Gradient descent gets this many steps for each of Newton's.


@dataclass(frozen=True)
class TrainGdtOptions(ContextOptions):
    discriminate: str = option("", "phones or classes to tell from all others, or pairs of them, such as f:v,sh:zh")
    dont_care: str = option(
        "silence", "phones, classes or pairs whose errors do not matter; `silence` is the lang dir's"
    )
    constrain: str = option(
        "all", "phones, classes or pairs whose errors are guaranteed, apart from those of --dont-care"
    )
    phone_classes: str = input_option("", "file of phone classes, with lines `class phone phone ...`")
    delta: float = option(0.9, "no constrained error may exceed the DCT's divided by this; in (0, 1]")
    error: str = option(
        "bhattacharyya",
        "measure of a pair's error: the Bhattacharyya bound, or a smoothed count",
        choices=("bhattacharyya", "mce"),
    )
    scope: str | None = option(
        None, "features that errors are computed on; auto is all for mce, else cepstra", choices=("cepstra", "all")
    )
    priors: bool = option(True, "weight the discriminatory pairs by how often their phones occur")
    solver: str = option(
        "newton", "solver of the barrier problems; gd is the paper's gradient descent", choices=("newton", "gd")
    )
    num_iters: int | None = option(  # type: ignore[assignment]
        None,
        "most steps of the solver; 0 keeps the DCT; auto is 200, or 60 for mce, and ten times that for gd",
        least=0,
    )
    num_ceps: int = option(12, "number of outputs of the transform, besides the energy", least=1)
    energy: str = option("auto", "the energy's column in the features", choices=("auto", "first", "last", "none"))
    delta_opts: str = option("", "options of add-deltas, such as --delta-order=1")
    diagonalise: bool | None = option(
        None, "add MLLT, which changes no guarantee; auto is true unless --num-iters is 0"
    )
    focus: float = option(0.15, "share of the other phones' Gaussians that goes to the chosen ones", least=0, below=1)
    num_leaves: int = option(0, "grow a tree with this many pdfs; 0 keeps the alignments' tree", least=0)
    tot_gauss: int = option(0, "final number of Gaussians; 0 is as many as the alignments' model has", least=0)
    ml_iters: int = option(MlOptions.num_iters, "number of iterations of EM for the model", least=2)
    realign_iters: str = with_default(MlOptions, "realign_iters", "")
    preset: str = option(
        "default",
        "set of defaults: paper is the method as published; default and best are the same",
        choices=("default", "best", "paper"),
    )

    PRESETS = {"paper": {"solver": "gd", "priors": False, "diagonalise": False, "focus": 0.0}}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.delta <= 1:
            raise UsageError(f"--delta must be above 0 and at most 1, not {self.delta:g}.")
        if self.reach > CONTEXT_FRAMES:
            raise UsageError(f"--delta-opts needs {self.reach} frames on each side, and the limit is {CONTEXT_FRAMES}.")

    @property
    def last_iteration(self) -> int:
        """Here `num_iters` counts the transform's iterations, and not those of EM."""
        return self.ml_iters - 1

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if not self.guided:
            reasons |= dict.fromkeys(("focus", "solver", "priors"), "--num-iters 0 keeps the DCT")
        return reasons

    @property
    def reach(self) -> int:
        """The frames on each side that the deltas need."""
        return self.pipeline().delta_order * self.pipeline().delta_window

    @property
    def guided(self) -> bool:
        """Whether the transform is trained, and not left as the DCT."""
        return self.num_iters != 0

    @property
    def max_steps(self) -> int:
        """The limit on the solver's steps."""
        if self.num_iters is not None:
            return self.num_iters
        if self.solver == "gd":
            return _DESCENT_STEPS_FACTOR * _DEFAULT_STEPS[self.error]
        return _DEFAULT_STEPS[self.error]

    def terms(self) -> dict[str, Any]:
        """Return what the guarantee is about: delta, the measure of error and the features that it is taken on."""
        scope = self.scope or ("all" if self.error == "mce" else "cepstra")
        return {"delta": self.delta, "error": self.error, "scope": scope}


@dataclass(frozen=True)
class _EmScheduleOptions(ContextOptions):
    splice_opts: str = ""


@stage(TrainGdtOptions)
def train_gdt(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Replace the DCT by a transform that tells chosen phones apart better, and harms the others only so much.

    A GMM-HMM system is then trained on the transformed features.

    Parameters
    ----------
    data : path
        Data dir with log filterbanks.
    lang : path
        Lang dir.
    ali : path
        Alignment dir. It may come from any features with the same frames.
    exp : path
        Output: a complete system for filterbank data, with `guarantee.txt`.

    Returns
    -------
    dict
        The contents of `results.json`: `optimisation` has the solver's steps, `guarantee` each pair's errors
        before and after, and `iterations` those of EM.
    """
    settings = TrainGdtOptions.build(options)
    lang_dir = LangDir(lang)
    pipeline = settings.pipeline()
    with stage_run("train-gdt", settings, exp, {"data": data, "lang": lang, "ali": ali}) as run:
        names = PhoneNames(lang_dir, settings.phone_classes)
        spec = parse_groups(names, settings.discriminate, settings.dont_care, settings.constrain)
        if settings.phone_classes and not names.classes_used:
            log.warning("--phone-classes %s has no effect: no option names one of its classes.", settings.phone_classes)
        if settings.guided and not spec.targets:
            remedy = "Give --discriminate, such as f:v, or --num-iters 0 for the DCT baseline"
            raise InputError("the discriminatory group is empty", remedy)
        ali_dir = earlier_alignments(ali, lang_dir, with_gmms=True)
        ali_model = ali_dir.model
        sizes = model_size(
            settings.num_leaves or ali_model.gmms.num_pdfs, settings.tot_gauss or len(ali_model.gmms.weights)
        )
        ali_tree = None if settings.num_leaves else ali_dir.tree
        layout = filterbank_layout(DataDir(data), settings.energy, settings.num_ceps, pipeline.delta_order + 1)
        source = FeatureSource(DataDir(data), replace(pipeline, delta_order=0), dim=layout.columns)
        corpus = AlignedCorpus(run, source, lang_dir, settings, ali_dir, sizes[1])

        guidance, seen, notes = _guidance(run, corpus, ali_model, lang_dir, spec, layout, settings)
        transform, run.results["optimisation"] = run.remember("transform", partial(_optimise, guidance, settings))
        if settings.guided:
            notes.append(_outcome(run.results["optimisation"], settings.delta))
        matrix = layout.lift(transform).T
        _transform_corpus(corpus, pipeline, matrix.astype(np.float32))

        schedule = _schedule(settings)
        stack = stacking(layout.columns, pipeline.delta_order, pipeline.delta_window)
        tree, start = start_with_tree(corpus, ali_model.transitions, lang_dir, sizes[0], schedule, ali_tree)
        diagonalise = settings.guided if settings.diagonalise is None else settings.diagonalise
        mllt = Mllt(corpus, lang_dir, _MLLT_ITERS if diagonalise else set(), int(start.occupancy.sum()), matrix @ stack)
        chosen = spec.chosen_phones(len(names.phones))[lang_dir.phone_set.bases]
        focused = pdfs_of_phones(start.model.transitions, chosen, tree.num_pdfs)
        mix = partial(focused_mix_up, focused, settings.focus) if settings.guided and settings.focus else mix_up
        final = run_schedule(run, corpus, start, schedule, sizes, lambda _: settings.beam, mllt.rotate, mix)

        def verify() -> list[str]:
            (run.dir / GUARANTEE).unlink(missing_ok=True)
            return notes + verify_guarantee(run, guidance, stack, seen, settings.terms())

        num_jobs = len(ali_dir.archives)
        return write_system(run, corpus, final, tree, lang_dir, schedule, num_jobs, mllt.matrix, verify)


def _stacked(pipeline: Pipeline) -> partial[Array]:
    """Return the function that adds the pipeline's deltas."""
    return partial(add_deltas, order=pipeline.delta_order, window=pipeline.delta_window)


def _transform_corpus(corpus: AlignedCorpus, pipeline: Pipeline, matrix: Array) -> None:
    """Add deltas to every utterance's filterbanks, and apply the (outputs, inputs) matrix."""
    with_deltas = _stacked(pipeline)

    def transformed(utterance: Utterance[Any]) -> Utterance[Any]:
        return utterance._replace(feats=apply_transform(with_deltas(utterance.feats), matrix))

    corpus.corpus.rewrite(transformed, "Transforming")


def _schedule(settings: TrainGdtOptions) -> _EmScheduleOptions:
    """Return the options as the ML stages take them: `num_iters` counts EM's, and splicing replaces deltas."""
    shared = {name: getattr(settings, name) for name in ContextOptions.fields()}
    last_growth = min(settings.max_iter_inc, max(settings.ml_iters - _SETTLING_ITERS, 1))
    shared |= {"num_iters": settings.ml_iters, "max_iter_inc": last_growth}
    return _EmScheduleOptions(**shared, splice_opts=f"--left-context={settings.reach} --right-context={settings.reach}")


def _guidance(
    run: Run,
    corpus: AlignedCorpus,
    ali_model: Model,
    lang: LangDir,
    spec: GroupSpec,
    layout: Layout,
    settings: TrainGdtOptions,
) -> tuple[Guidance, list[str], list[str]]:
    """Set up the optimisation. Also return the names of the phones that have frames, and lines for the summary."""
    names = np.array(lang.phone_set.base_names)
    with_deltas = _stacked(settings.pipeline())
    bases = lang.phone_set.bases
    samples = run.remember(
        "samples", partial(collect_statistics, corpus.corpus, with_deltas, ali_model.transitions, bases)
    )
    seen = samples.segment_counts > 0
    spec.check_targets(seen, "the alignments have no frames of one of its phones")
    if seen.sum() < 2:
        raise InputError("its alignments have one phone", "Give alignments of speech", run.results["inputs"]["ali"])
    cepstra_only = settings.terms()["scope"] == "cepstra"
    guidance = Guidance(samples, spec.groups.among(seen), layout, settings.error, cepstra_only)
    smoothed = names[seen][guidance.smoothed].tolist()
    unseen = names[1:][~seen[1:]].tolist()
    run.results |= {"bands": len(layout.bands), "smoothed_phones": smoothed, "unseen_phones": unseen}
    energy = "the zeroth cepstrum" if layout.energy_column is None else f"column {layout.energy_column + 1}"
    notes = [f"{len(layout.bands)} bands become {layout.num_ceps} cepstra, with {energy} as the energy."]
    if smoothed:
        notes.append(f"The covariances of rare phones were smoothed towards the mean one: {', '.join(smoothed)}.")
    if unseen:
        notes.append(f"Phones without frames are in no pair: {some_of(unseen)}.")
    return guidance, names[seen].tolist(), notes


def _optimise(guidance: Guidance, settings: TrainGdtOptions) -> tuple[Array, Results]:
    """Run the solver, logging its progress now and then. Return the (bands, cepstra) transform and the metrics."""
    started = time.monotonic()
    last_report = started

    def report(step: int, objective: float) -> None:
        nonlocal last_report
        if time.monotonic() - last_report > _REPORT_SECONDS:
            log.info("Step %d of the solver: the objective is %.4f of the DCT's.", step, objective)
            last_report = time.monotonic()

    best = guidance.optimise(settings.delta, settings.priors, settings.solver, settings.max_steps, report)
    seconds = round(time.monotonic() - started, 2)
    return best.matrix, {"objective": best.objective, "seconds": seconds, "steps": best.steps}


def _outcome(metrics: Results, delta: float) -> str:
    """Describe the solver's result for the summary."""
    if metrics["objective"] == 1:
        return f"No step within --delta {delta:g} lowered the objective, so the transform is the DCT."
    fell = f"The objective fell to {metrics['objective']:.4f} of the DCT's"
    return f"{fell} by step {len(metrics['steps'])}, in {metrics['seconds']:.1f} s."
